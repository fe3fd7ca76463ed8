//! A gRPC channel over any stream. The stream's type is erased, since each would otherwise add a copy of
//! the whole HTTP/2 client to a router's program.

use std::{io, pin::Pin};

use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tonic::transport::{Channel, Endpoint, Error};

/// A stream of bytes, both ways.
pub trait Io: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Io for T {}

/// A stream that is being connected.
pub type Dialling = Pin<Box<dyn Future<Output = io::Result<Box<dyn Io>>> + Send>>;

/// Connects over `first`, and over what `again` gives whenever the connection has ended.
pub async fn connect(
    endpoint: Endpoint,
    first: Box<dyn Io>,
    again: Box<dyn Fn() -> Dialling + Send>,
) -> Result<Channel, Error> {
    let mut first = Some(first);
    let connector = tower::service_fn(move |_| {
        let stream = first.take().map_or_else(&again, |it| Box::pin(async { Ok(it) }));
        Box::pin(async { stream.await.map(TokioIo::new) })
    });
    Channel::connect(connector, endpoint).await
}
