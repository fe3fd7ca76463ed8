//! Sets the sysctls that a mesh needs, remembers the host's own values, and puts those back.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use anyhow::Context;
use serde::{Deserialize, Serialize};

use crate::ip::Family;

const ROOT: &str = "/proc/sys/net/ipv4/conf";
/// The IPv6 folder, relative to [`ROOT`].
const IPV6: &str = "../../ipv6/conf";
const MAX_OPEN: usize = 64;

pub(crate) fn read_sysctl(interface: &str, name: &str) -> anyhow::Result<i32> {
    open(format!("{ROOT}/{interface}/{name}").as_ref()).map(|(_, value)| value)
}

/// Fails if an interface's sysctls cannot be written. It changes nothing.
pub(crate) fn may_write_sysctls(interface: &str) -> std::io::Result<()> {
    File::options().write(true).open(format!("{ROOT}/{interface}/forwarding")).map(drop)
}

fn open(path: &Path) -> anyhow::Result<(File, i32)> {
    let read = File::open(path).map_err(anyhow::Error::from).and_then(|file| {
        let value = value_of(&file)?;
        Ok((file, value))
    });
    read.with_context(|| format!("cannot read {path:?}"))
}

fn value_of(file: &File) -> anyhow::Result<i32> {
    let mut text = [0; 16];
    let length = file.read_at(&mut text, 0)?;
    Ok(str::from_utf8(&text[..length])?.trim().parse()?)
}

/// The host's own values of what we changed, by `interface/name`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct OriginalSysctls {
    /// The boot and namespace that the values belong to. They mean nothing in another.
    instance: String,
    values: BTreeMap<String, i32>,
}

/// Writes sysctls, and restores them all when it is dropped.
pub(crate) struct Sysctls {
    root: PathBuf,
    originals: OriginalSysctls,
    /// Each audit reads the same few, and opening them takes most of its time.
    open: BTreeMap<String, File>,
}

impl Sysctls {
    /// Starts from `left_over`, the originals of a run that could not clean up.
    pub(crate) fn new(left_over: OriginalSysctls) -> Self {
        let instance = super::instance_id().unwrap_or_default();
        let values =
            if left_over.instance == instance { left_over.values } else { BTreeMap::new() };
        Self {
            root: ROOT.into(),
            originals: OriginalSysctls { instance, values },
            open: BTreeMap::new(),
        }
    }

    pub(crate) fn originals(&self) -> &OriginalSysctls {
        &self.originals
    }

    /// Makes `name` take effect as `value` on one interface, and as before on all others.
    pub(crate) fn set(&mut self, interface: &str, name: &str, value: i32) -> anyhow::Result<()> {
        // For these the kernel takes the higher of `all` and the interface's own value.
        if value == 0 && ["rp_filter", "send_redirects", "accept_local"].contains(&name) {
            self.move_all_to_interfaces(name)?;
        }
        self.write(&format!("{interface}/{name}"), value)
    }

    /// Lets IPv6 in by an interface, and with `all.forwarding` lets the whole host relay it.
    pub(crate) fn route_ipv6(&mut self, interface: &str) -> anyhow::Result<()> {
        let all = self.read(&format!("{IPV6}/all/forwarding"));
        if all.context("this kernel has no IPv6; drop the IPv6 --address")? == 0 {
            for other in self.folders(IPV6)? {
                let [forwarding, accept_ra] =
                    ["forwarding", "accept_ra"].map(|name| format!("{IPV6}/{other}/{name}"));
                match (self.read(&forwarding), self.read(&accept_ra)) {
                    // A router would drop its default route, and ignore advertisements from then on.
                    (Ok(0), Ok(1)) => self.write(&accept_ra, 2)?,
                    // Putting `all` back clears this one too.
                    (Ok(1), _) => drop(self.originals.values.entry(forwarding).or_insert(1)),
                    _ => {}
                }
            }
            self.write(&format!("{IPV6}/all/forwarding"), 1)?;
        }
        self.write(&format!("{IPV6}/{interface}/disable_ipv6"), 0)
    }

    /// It fails only where there is no IPv6, and so no such address either.
    pub(crate) fn make_no_link_local_address(&mut self, interface: &str) {
        let _ = self.write(&format!("{IPV6}/{interface}/addr_gen_mode"), 1);
    }

    /// Has multipath tell flows apart by their ports too. Returns whether the kernel has multipath.
    pub(crate) fn hash_by_flow(&mut self, family: Family) -> bool {
        let folder = if family == Family::V4 { ".." } else { "../../ipv6" };
        let key = format!("{folder}/fib_multipath_hash_policy");
        self.read(&key).is_ok_and(|policy| policy != 0 || self.write(&key, 1).is_ok())
    }

    /// The names of the interfaces' folders, and `default`.
    fn folders(&self, below: &str) -> anyhow::Result<Vec<String>> {
        let entries = fs::read_dir(self.root.join(below))?.flatten();
        let names = entries.map(|entry| entry.file_name().to_string_lossy().into_owned());
        Ok(names.filter(|name| name != "all").collect())
    }

    /// Moves the value of `all` to each interface, and to those yet to come.
    fn move_all_to_interfaces(&mut self, name: &str) -> anyhow::Result<()> {
        let all = self.read(&format!("all/{name}"))?;
        if all == 0 {
            return Ok(());
        }
        let keys = self.folders("")?.into_iter().map(|folder| format!("{folder}/{name}"));
        // Read before any write, because a new default reaches interfaces that never had a value.
        let lower: Vec<_> = keys
            .filter_map(|key| Some((self.read(&key).ok().filter(|&own| own < all)?, key)))
            .collect();
        for (own, key) in lower {
            self.originals.values.entry(key.clone()).or_insert(own);
            self.write(&key, all)?;
        }
        self.write(&format!("all/{name}"), 0)
    }

    fn read(&mut self, key: &str) -> anyhow::Result<i32> {
        // The file of an interface that has gone cannot be read, even if another has its name.
        if let Some(Ok(value)) = self.open.get(key).map(value_of) {
            return Ok(value);
        }
        if self.open.len() >= MAX_OPEN {
            self.open.clear();
        }
        let (file, value) = open(&self.root.join(key))?;
        self.open.insert(key.into(), file);
        Ok(value)
    }

    fn write(&mut self, key: &str, value: i32) -> anyhow::Result<()> {
        let (old, path) = (self.read(key)?, self.root.join(key));
        if old != value {
            self.originals.values.entry(key.into()).or_insert(old);
            let cure = "make /proc/sys/net writable for the agent";
            fs::write(&path, value.to_string())
                .map_err(|error| anyhow::anyhow!("cannot write {path:?}: {error}; {cure}"))?;
        }
        Ok(())
    }
}

impl Drop for Sysctls {
    fn drop(&mut self) {
        let mut values = Vec::from_iter(&self.originals.values);
        values.sort_by_key(|(key, _)| {
            // Turning any IPv6 `forwarding` on drops advertised routes, unless `accept_ra` is still 2.
            let last = key.ends_with("/accept_ra");
            // `all` and `default` come first, so that no interface is ever less strict than it was.
            let first = key.split('/').any(|part| ["all", "default"].contains(&part));
            (last, !first)
        });
        for (key, value) in values {
            // An interface that is gone needs nothing put back.
            let _ = fs::write(self.root.join(key), value.to_string());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn other_interfaces_keep_their_filter_and_a_crash_loses_no_original() {
        let root = tempfile::tempdir().unwrap();
        let folders = ["all", "default", "eth0", "mesh0"].map(|name| root.path().join(name));
        for (folder, value) in folders.iter().zip(["2", "0", "1", "2"]) {
            fs::create_dir(folder).unwrap();
            fs::write(folder.join("rp_filter"), value).unwrap();
        }
        let values = || {
            folders.each_ref().map(|folder| fs::read_to_string(folder.join("rp_filter")).unwrap())
        };
        let start = |left_over| {
            let mut sysctls = Sysctls::new(left_over);
            sysctls.root = root.path().into();
            sysctls.set("mesh0", "rp_filter", 0).unwrap();
            sysctls
        };

        let crashed = std::mem::ManuallyDrop::new(start(OriginalSysctls::default()));
        assert_eq!(values(), ["0", "2", "2", "0"]);
        drop(start(crashed.originals().clone()));
        assert_eq!(values(), ["2", "0", "1", "2"]);
    }
}
