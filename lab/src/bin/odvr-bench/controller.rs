//! `odvr controller` on a mesh's first host, and the ways to ask it things.

use std::{
    env,
    io::{Read, Write},
    net::TcpStream,
    path::PathBuf,
    process::Command,
    thread::sleep,
    time::Duration,
};

use anyhow::{Context, ensure};
use odvr_lab::testbed::{Mesh, Process, ask, poll};
use odvr_proto::v1::{fleet_service_client::FleetServiceClient, *};

const TIMEOUT: Duration = Duration::from_secs(600);

pub(crate) struct Controller<'a> {
    mesh: &'a Mesh,
    pub process: Process,
    /// An API key with the viewer's role.
    key: String,
}

impl<'a> Controller<'a> {
    pub(crate) fn start(mesh: &'a Mesh, args: &[&str]) -> anyhow::Result<Self> {
        let mut command = Command::new(env::current_exe()?.with_file_name("odvr"));
        command.args(["controller", "--grpc-listen=0.0.0.0:7700"]).args(args);
        command.arg("--state-dir").arg(mesh.folder().join("controller")).env("ODVR_LOG", "error");
        let mut controller =
            Self { mesh, process: mesh.host(0).spawn(command)?, key: String::new() };
        let request = CreateApiKeyRequest { role: Role::Viewer.into() };
        let key = || {
            ask(&controller.folder(), async |it| {
                FleetServiceClient::new(it).create_api_key(request).await
            })
            .ok()
        };
        controller.key = poll(TIMEOUT, key).context("the controller did not start")?.key;
        Ok(controller)
    }

    pub(crate) fn folder(&self) -> PathBuf {
        self.mesh.folder().join("controller")
    }

    /// Asks for a page of the HTTP API. `headers` are whole lines.
    pub(crate) fn request(&self, path: &str, headers: &str) -> anyhow::Result<TcpStream> {
        let mut stream = self.mesh.host(0).enter(|| TcpStream::connect("127.0.0.1:7701"))??;
        write!(
            stream,
            "GET {path} HTTP/1.0\r\nAuthorization: Bearer {}\r\n{headers}\r\n",
            self.key
        )?;
        Ok(stream)
    }

    pub(crate) fn get(&self, path: &str) -> anyhow::Result<String> {
        let mut text = String::new();
        self.request(path, "")?.read_to_string(&mut text)?;
        ensure!(text.starts_with("HTTP/1.0 200"), "{path} was refused");
        Ok(text.split_off(text.find("\r\n\r\n").context("the answer has no body")?))
    }

    pub(crate) fn online(&self) -> anyhow::Result<usize> {
        let summary: serde_json::Value = self.get("/api/v1/summary")?.parse()?;
        Ok(summary["nodes_online"].as_u64().context("the summary has no count")? as usize)
    }

    pub(crate) fn await_online(&self, count: usize) -> anyhow::Result<()> {
        let reached = poll(TIMEOUT, || {
            sleep(Duration::from_millis(250));
            self.online().ok().filter(|&online| online == count)
        });
        reached.map(drop).with_context(|| format!("there were never {count} nodes online"))
    }

    pub(crate) fn token(&self, uses: usize) -> anyhow::Result<String> {
        let request = CreateJoinTokenRequest { uses: uses as u32 };
        let answer = ask(&self.folder(), async |it| {
            FleetServiceClient::new(it).create_join_token(request).await
        });
        Ok(answer?.token)
    }
}
