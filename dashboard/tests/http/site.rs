//! A dashboard on loopback, and a client for it.

use std::{
    io,
    net::{SocketAddr, TcpListener},
};

use futures_util::future::BoxFuture;
use odvr_controller::Handle;
use odvr_proto::v1::Role;
use serde_json::Value;
use tokio::{
    io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWriteExt, BufReader},
    net::TcpStream,
    sync::oneshot,
    task::JoinHandle,
    time::timeout,
};

use crate::harness::{PATIENCE, Rig};

pub(crate) const PROACTIVE: &str = r#"{"node":"n1","mode":"proactive"}"#;

pub(crate) struct Site {
    pub rig: Rig,
    pub address: SocketAddr,
    pub stop: oneshot::Sender<()>,
    pub server: JoinHandle<io::Result<()>>,
}

pub(crate) struct Reply {
    pub status: u16,
    pub head: String,
    pub body: String,
}

impl Site {
    pub(crate) async fn start() -> Self {
        Self::over(Rig::start().await)
    }

    pub(crate) fn over(rig: Rig) -> Self {
        Self::serve(rig, odvr_dashboard::serve)
    }

    pub(crate) fn serve<F: Future<Output = io::Result<()>> + Send + 'static>(
        rig: Rig,
        serve: impl FnOnce(Handle, TcpListener, BoxFuture<'static, ()>) -> F,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (address, (stop, stopped)) = (listener.local_addr().unwrap(), oneshot::channel());
        let shutdown = async { stopped.await.unwrap_or_default() };
        let server = tokio::spawn(serve(rig.handle.clone(), listener, Box::pin(shutdown)));
        Self { rig, address, stop, server }
    }

    /// In HTTP/1.0, whose answers come unchunked and end with the connection.
    pub(crate) async fn send(
        &self,
        line: &str,
        headers: &[&str],
        body: &str,
    ) -> BufReader<TcpStream> {
        let own = format!("Host: {}", self.address);
        let host = headers.iter().all(|it| !it.starts_with("Host:")).then_some(&*own);
        let headers: String =
            headers.iter().chain(&host).map(|header| format!("{header}\r\n")).collect();
        let request = format!(
            "{line} HTTP/1.0\r\nContent-Type: application/json\r\nContent-Length: {}\r\n{headers}\r\n{body}",
            body.len()
        );
        let mut stream = TcpStream::connect(self.address).await.unwrap();
        stream.write_all(request.as_bytes()).await.unwrap();
        BufReader::new(stream)
    }

    pub(crate) async fn ask(&self, line: &str, headers: &[&str], body: &str) -> Reply {
        let text = rest(self.send(line, headers, body).await).await;
        let (head, body) = text.split_once("\r\n\r\n").unwrap();
        Reply { status: head[9..12].parse().unwrap(), head: head.into(), body: body.into() }
    }

    pub(crate) async fn bearer(&self, role: Role) -> String {
        format!("Authorization: Bearer {}", self.rig.api_key(role).await)
    }

    pub(crate) fn origin(&self) -> String {
        format!("Origin: http://{}", self.address)
    }

    pub(crate) fn login_path(&self) -> String {
        let link = self.rig.handle.create_login_link().unwrap();
        link.strip_prefix("http://127.0.0.1:7701").unwrap().into()
    }

    pub(crate) async fn sign_in(&self) -> String {
        let reply = self.ask(&format!("GET {}", self.login_path()), &[], "").await;
        format!("Cookie: other=é; {}", reply.cookie())
    }
}

impl Reply {
    pub(crate) fn header(&self, name: &str) -> &str {
        self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": ")).unwrap()
    }

    pub(crate) fn cookie(&self) -> &str {
        self.header("set-cookie").split(';').next().unwrap()
    }

    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }
}

pub(crate) async fn rest(mut stream: impl AsyncRead + Unpin) -> String {
    let mut text = String::new();
    timeout(PATIENCE, stream.read_to_string(&mut text)).await.unwrap().unwrap();
    text
}

pub(crate) async fn next_event(stream: &mut BufReader<TcpStream>) -> Value {
    loop {
        let mut line = String::new();
        assert_ne!(timeout(PATIENCE, stream.read_line(&mut line)).await.unwrap().unwrap(), 0);
        if let Some(data) = line.strip_prefix("data: ") {
            return serde_json::from_str(data).unwrap();
        }
    }
}
