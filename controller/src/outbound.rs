//! What webhooks and the collector share: they are URLs that the operator named.

use std::net::IpAddr;

use reqwest::Url;

use crate::error::StartError;

/// `option` names it in an error. The URL itself is never shown, since it may hold a secret.
pub(crate) fn parse(option: &'static str, text: &str) -> Result<Url, StartError> {
    let url = Url::parse(text.trim()).ok().filter(|url| ["http", "https"].contains(&url.scheme()));
    url.ok_or(StartError::Url(option))
}

pub(crate) fn is_loopback(url: &Url) -> bool {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    host == "localhost" || host.parse().is_ok_and(|address: IpAddr| address.is_loopback())
}

/// A client for one URL, from either of reqwest's builders, which share no trait.
macro_rules! client {
    ($builder:expr, $url:expr) => {{
        let mut builder = $builder.timeout(std::time::Duration::from_secs(10));
        if $url.scheme() == "http" {
            // A small host may have no root certificates at all.
            builder = builder.tls_certs_only([]);
        }
        if $crate::outbound::is_loopback($url) {
            builder = builder.no_proxy();
        }
        builder.user_agent("odvr").redirect(reqwest::redirect::Policy::none()).build()
    }};
}
pub(crate) use client;
