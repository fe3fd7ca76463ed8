//! How a controller is to run.

use std::{
    net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener},
    path::PathBuf,
    time::Duration,
};

use ipnet::IpNet;
use odvr_routing::Key;

use crate::{
    addressing::{Directory, Ranges},
    error::StartError,
    policy::Tuning,
};

/// What [`Controller::start`](crate::Controller::start) needs.
#[derive(Debug)]
pub struct Options {
    pub(crate) state_dir: PathBuf,
    pub(crate) listener: TcpListener,
    pub(crate) advertise: Option<String>,
    pub(crate) dashboard_url: Option<String>,
    pub(crate) notice: Option<String>,
    pub(crate) tuning: Tuning,
    pub(crate) alert_delay: Duration,
    pub(crate) certificate_lifetime: Duration,
    pub(crate) webhooks: Vec<String>,
    pub(crate) history_bytes: u64,
    pub(crate) otlp_endpoint: Option<String>,
    pub(crate) ranges: Ranges,
    pub(crate) mesh_key: Option<Key>,
}

impl Options {
    /// Keeps state in `state_dir`, and serves gRPC over TLS on a listener that is already bound.
    pub fn new(state_dir: impl Into<PathBuf>, grpc_listener: TcpListener) -> Self {
        Self {
            state_dir: state_dir.into(),
            listener: grpc_listener,
            advertise: None,
            dashboard_url: None,
            notice: None,
            tuning: Tuning::default(),
            alert_delay: Duration::from_secs(30),
            certificate_lifetime: Duration::from_secs(365 * 24 * 3600),
            webhooks: Vec::new(),
            history_bytes: 256_000_000,
            otlp_endpoint: None,
            ranges: Ranges::default(),
            mesh_key: None,
        }
    }

    /// The `HOST:PORT` that join tokens tell agents to dial. By default, the listener's address.
    pub fn advertise(mut self, address: impl Into<String>) -> Self {
        self.advertise = Some(address.into());
        self
    }

    /// Where login links lead, such as `http://127.0.0.1:7701`.
    pub fn dashboard_url(mut self, url: impl Into<String>) -> Self {
        self.dashboard_url = Some(url.into().trim_end_matches('/').into());
        self
    }

    /// How many bytes of signalling a millisecond of waiting for a route is worth. By default, 1,000.
    pub fn wait_price(mut self, bytes: u32) -> Self {
        self.tuning.wait_price = bytes.into();
        self
    }

    /// The bytes a second, for each node, that the policy may spend on proactive routes. By
    /// default, 150.
    pub fn overhead_budget(mut self, bytes: u32) -> Self {
        self.tuning.overhead_budget = bytes.into();
        self
    }

    /// How long a fault must last to open an alert. By default, 30 s.
    pub fn alert_delay(mut self, delay: Duration) -> Self {
        self.alert_delay = delay;
        self
    }

    /// How long a node's certificate lasts. It is renewed half way. By default, 365 days.
    pub fn certificate_lifetime(mut self, lifetime: Duration) -> Self {
        self.certificate_lifetime = lifetime;
        self
    }

    /// Adds a URL to which each alert is posted, when it opens and when it is resolved. The post is
    /// odvr's own JSON, unless `slack=`, `discord=`, `ntfy=` or `alertmanager=` comes before the URL.
    pub fn webhook(mut self, url: impl Into<String>) -> Self {
        self.webhooks.push(url.into());
        self
    }

    /// The most that the history of links and nodes may take on disk. By default, 256 MB.
    pub fn history_bytes(mut self, bytes: u64) -> Self {
        self.history_bytes = bytes;
        self
    }

    /// A collector for metrics and traces, by OTLP over HTTP, such as `http://127.0.0.1:4318`.
    pub fn otlp_endpoint(mut self, url: impl Into<String>) -> Self {
        self.otlp_endpoint = Some(url.into());
        self
    }

    pub(crate) fn advertised(&self) -> Result<String, StartError> {
        let bound = self.listener.local_addr().map_err(StartError::setup("the gRPC listener"))?;
        match &self.advertise {
            Some(address) if Directory::can_be_dialled(address) => Ok(address.clone()),
            Some(address) => Err(StartError::Advertise(address.clone())),
            None if bound.ip().is_unspecified() => {
                // The node on this host is given that address when it joins.
                let pools = self.ranges.nodes.iter();
                let mut heard = pools.filter(|it| bound.is_ipv6() || it.range.addr().is_ipv4());
                let first = heard.next().and_then(|it| it.prefixes().next());
                let first = first.ok_or(StartError::Wildcard(bound))?;
                Ok(SocketAddr::new(first.addr(), bound.port()).to_string())
            }
            None => Ok(bound.to_string()),
        }
    }
}

#[doc(hidden)]
impl Options {
    /// Has login links lead to a dashboard that listens on this address, over plain HTTP.
    pub fn dashboard_at(self, mut address: SocketAddr) -> Self {
        // A browser cannot open a wildcard address.
        if address.ip().is_unspecified() {
            let is_v4 = address.is_ipv4();
            address.set_ip(if is_v4 {
                Ipv4Addr::LOCALHOST.into()
            } else {
                Ipv6Addr::LOCALHOST.into()
            });
        }
        self.dashboard_url(format!("http://{address}"))
    }

    /// Has the controller hand out addresses from this range, and hold the mesh key.
    pub fn mesh_range(mut self, range: IpNet) -> Self {
        self.ranges.add_nodes(range);
        self
    }

    /// Has the controller tell nodes of a range of LANs, and hand out prefixes of length `each`.
    pub fn lan_range(mut self, range: IpNet, each: u8) -> Self {
        self.ranges.add_lans(range, each);
        self
    }

    /// Has the controller hold this mesh key, unless it has held it before.
    pub fn mesh_key(mut self, key: Key) -> Self {
        self.mesh_key = Some(key);
        self
    }

    /// A sentence for the top of the dashboard.
    pub fn notice(mut self, text: impl Into<String>) -> Self {
        self.notice = Some(text.into());
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_link_to_a_wildcard_listener_leads_to_loopback() {
        let url = |address: &str| {
            let options = Options::new("", TcpListener::bind("127.0.0.1:0").unwrap());
            options.dashboard_at(address.parse().unwrap()).dashboard_url.unwrap()
        };
        assert_eq!(url("0.0.0.0:80"), "http://127.0.0.1:80");
        assert_eq!(url("[::]:80"), "http://[::1]:80");
        assert_eq!(url("192.0.2.1:80"), "http://192.0.2.1:80");
    }

    #[test]
    fn an_advertised_address_has_a_real_host_and_port() {
        for good in ["10.77.0.1:7700", "[fd00::1]:7700", "mesh.example:443"] {
            assert!(Directory::can_be_dialled(good), "{good}");
        }
        for bad in ["", "host", "0.0.0.0:7700", "host:0", "fd00::1:7700", "http://host:1", "a b:1"]
        {
            assert!(!Directory::can_be_dialled(bad), "{bad}");
        }
    }
}
