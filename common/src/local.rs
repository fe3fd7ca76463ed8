//! A daemon's state folder: its lock, and the gRPC socket through which commands find it.

use std::{
    fs::{self, DirBuilder, File, Permissions, TryLockError},
    io,
    os::{
        fd::AsRawFd,
        unix::{
            fs::{DirBuilderExt, PermissionsExt},
            net::UnixListener,
        },
    },
    path::{Path, PathBuf},
};

use tonic::transport::{Channel, Endpoint};

use crate::channel::{self, Dialling, Io};

const SOCKET: &str = "odvr.sock";

/// Why a state folder cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum StateDirError {
    /// Another daemon holds the folder.
    #[error(
        "the state folder {0:?} is in use by another odvr process; stop that one, or choose another --state-dir"
    )]
    InUse(PathBuf),
    /// The system refused to make, lock or write the folder.
    #[error(
        "cannot use the state folder {0:?}: {1}; choose a --state-dir that this user can write"
    )]
    Unusable(PathBuf, io::Error),
    /// Nothing listens in the folder.
    #[error(
        "no agent or controller is running in {0:?}; start one, or name its folder with --state-dir"
    )]
    NotRunning(PathBuf),
    /// The daemon belongs to another user.
    #[error(
        "no permission to reach the daemon in {0:?}; run this as the user that runs it, or with sudo"
    )]
    Forbidden(PathBuf),
}

/// A state folder that this process alone uses, until the value is dropped.
#[derive(Debug)]
pub struct StateDir {
    path: PathBuf,
    folder: File,
}

impl StateDir {
    /// Makes the folder if need be, and locks it.
    pub fn claim(path: &Path) -> Result<Self, StateDirError> {
        let unusable = |error| StateDirError::Unusable(path.into(), error);
        DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(unusable)?;
        let folder = File::open(path).map_err(unusable)?;
        match folder.try_lock() {
            Ok(()) => Ok(Self { path: path.into(), folder }),
            Err(TryLockError::WouldBlock) => Err(StateDirError::InUse(path.into())),
            Err(TryLockError::Error(error)) => Err(unusable(error)),
        }
    }

    /// Where the folder is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Opens the folder's socket, non-blocking. Whoever can connect to it has every right.
    pub fn listen(&self) -> Result<UnixListener, StateDirError> {
        // Bound inside a private folder first, so that it is never open to others.
        let private = short_path(&self.folder).join(".socket");
        let bind = || {
            let _ = fs::remove_dir_all(&private);
            DirBuilder::new().mode(0o700).create(&private)?;
            let listener = UnixListener::bind(private.join(SOCKET))?;
            listener.set_nonblocking(true)?;
            fs::set_permissions(private.join(SOCKET), Permissions::from_mode(0o600))?;
            fs::rename(private.join(SOCKET), self.path.join(SOCKET))?;
            fs::remove_dir(&private)?;
            Ok(listener)
        };
        bind().map_err(|error| StateDirError::Unusable(self.path.clone(), error))
    }
}

impl Drop for StateDir {
    fn drop(&mut self) {
        let _ = fs::remove_file(self.path.join(SOCKET));
    }
}

/// A short path to an open folder. A socket's path may have only 107 bytes.
fn short_path(folder: &File) -> PathBuf {
    format!("/proc/self/fd/{}", folder.as_raw_fd()).into()
}

/// Connects to the agent or controller that runs in a state folder.
pub async fn connect(state_dir: &Path) -> Result<Channel, StateDirError> {
    let explain = |error: io::Error| match error.kind() {
        io::ErrorKind::PermissionDenied => StateDirError::Forbidden(state_dir.into()),
        _ => StateDirError::NotRunning(state_dir.into()),
    };
    let path = state_dir.to_owned();
    // Dialled here first, because tonic would bury the cause.
    let first = dial(path.clone()).await.map_err(explain)?;
    let (endpoint, again) = (Endpoint::from_static("http://localhost"), move || dial(path.clone()));
    let connected = channel::connect(endpoint, first, Box::new(again)).await;
    connected.map_err(|_| StateDirError::NotRunning(state_dir.into()))
}

fn dial(state_dir: PathBuf) -> Dialling {
    Box::pin(async move {
        let folder = File::open(state_dir)?;
        let stream = tokio::net::UnixStream::connect(short_path(&folder).join(SOCKET)).await?;
        Ok(Box::new(stream) as Box<dyn Io>)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_has_one_daemon_at_a_time() {
        let root = tempfile::tempdir().unwrap();
        let first = StateDir::claim(root.path()).unwrap();
        assert!(matches!(StateDir::claim(root.path()), Err(StateDirError::InUse(_))));
        drop(first);
        StateDir::claim(root.path()).unwrap();
    }

    #[tokio::test]
    async fn a_deep_folder_has_a_working_private_socket() {
        let root = tempfile::tempdir().unwrap();
        let deep = root.path().join("d".repeat(200));
        let state = StateDir::claim(&deep).unwrap();
        assert!(matches!(connect(&deep).await, Err(StateDirError::NotRunning(_))));
        let _listener = state.listen().unwrap();
        connect(&deep).await.unwrap();
        assert_eq!(fs::metadata(deep.join(SOCKET)).unwrap().permissions().mode() & 0o777, 0o600);
    }
}
