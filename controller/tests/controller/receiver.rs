//! An HTTP server on loopback that keeps what is posted to it.

use std::{
    future::ready,
    sync::{Arc, Mutex},
    time::Instant,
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
    /// With what status it does, and how many seconds it then asks for.
    pub refusal: Arc<Mutex<(StatusCode, u64)>>,
    /// When each post came.
    pub times: Arc<Mutex<Vec<Instant>>>,
    taken: Arc<Mutex<Vec<(String, Bytes)>>>,
}

impl Receiver {
    pub(crate) async fn start(refusals: usize) -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let (refusal, times) =
            (Arc::new((StatusCode::SERVICE_UNAVAILABLE, 0).into()), Arc::default());
        let receiver = Self {
            url,
            refusals: Arc::new(refusals.into()),
            refusal,
            times,
            taken: Arc::default(),
        };
        let Self { refusals, refusal, times, taken, .. } = receiver.clone();
        let take = move |uri: Uri, body: Bytes| {
            let mut refusals = refusals.lock().unwrap();
            let (status, seconds) = *refusal.lock().unwrap();
            times.lock().unwrap().push(Instant::now());
            if *refusals > 0 {
                *refusals -= 1;
                return ready((status, [("retry-after", seconds)]));
            }
            taken.lock().unwrap().push((uri.path().into(), body));
            ready((StatusCode::OK, [("retry-after", 0)]))
        };
        tokio::spawn(axum::serve(listener, Router::new().fallback(take)).into_future());
        receiver
    }

    pub(crate) fn bodies(&self, path: &str) -> Vec<Bytes> {
        self.taken.lock().unwrap().iter().filter(|it| it.0 == path).map(|it| it.1.clone()).collect()
    }
}
