//! Keeps a large answer from holding a thread that reports need.
//!
//! Compressing a large fleet's answer takes a good part of a second. Here its body is cut into
//! slices, and after each of them other tasks get a turn.

use axum::{
    body::{Body, Bytes, HttpBody},
    response::Response,
};
use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::task::yield_now;

const SLICE_BYTES: usize = 64 << 10;

pub(crate) async fn pace(response: Response) -> Response {
    if response.body().size_hint().upper().is_some_and(|bytes| bytes <= SLICE_BYTES as u64) {
        return response;
    }
    response.map(|body| {
        let slices =
            body.into_data_stream().map_ok(|it| stream::iter(slices(it).map(Ok))).try_flatten();
        Body::from_stream(slices.then(async |slice: Result<_, axum::Error>| {
            yield_now().await;
            slice
        }))
    })
}

fn slices(bytes: Bytes) -> impl Iterator<Item = Bytes> {
    let starts = (0..bytes.len()).step_by(SLICE_BYTES);
    starts.map(move |start| bytes.slice(start..bytes.len().min(start + SLICE_BYTES)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_large_body_arrives_whole_in_slices() {
        let whole = Vec::from_iter((0..2 * SLICE_BYTES + 1).map(|at| (at % 251) as u8));
        let body = pace(Response::new(whole.clone().into())).await.into_body();
        let parts: Vec<_> = body.into_data_stream().try_collect().await.unwrap();
        assert_eq!((parts.len(), parts.concat()), (3, whole));
    }
}
