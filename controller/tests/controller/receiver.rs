//! An HTTP server on loopback that keeps what is posted to it.

use std::{
    future::ready,
    sync::{Arc, Mutex},
};

use axum::{
    Router,
    body::Bytes,
    http::{StatusCode, Uri},
};

#[derive(Clone)]
pub(crate) struct Receiver {
    pub url: String,
    /// How many more posts it turns down.
    pub refusals: Arc<Mutex<usize>>,
    taken: Arc<Mutex<Vec<(String, Bytes)>>>,
}

impl Receiver {
    pub(crate) async fn start(refusals: usize) -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let receiver = Self { url, refusals: Arc::new(refusals.into()), taken: Arc::default() };
        let Self { refusals, taken, .. } = receiver.clone();
        let take = move |uri: Uri, body: Bytes| {
            let mut refusals = refusals.lock().unwrap();
            if *refusals > 0 {
                *refusals -= 1;
                return ready(StatusCode::SERVICE_UNAVAILABLE);
            }
            taken.lock().unwrap().push((uri.path().into(), body));
            ready(StatusCode::OK)
        };
        tokio::spawn(axum::serve(listener, Router::new().fallback(take)).into_future());
        receiver
    }

    pub(crate) fn bodies(&self, path: &str) -> Vec<Bytes> {
        self.taken.lock().unwrap().iter().filter(|it| it.0 == path).map(|it| it.1.clone()).collect()
    }
}
