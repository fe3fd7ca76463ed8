//! Counts what the node and its controller say to each other.

use std::{
    io,
    pin::Pin,
    sync::{Arc, Mutex},
    task::{Context, Poll},
};

use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::TcpStream,
};

/// Bytes sent and received. Clones share them. A 32-bit MIPS has no atomics of this size.
#[derive(Clone, Default)]
pub(crate) struct Meter(Arc<Mutex<[u64; 2]>>);

impl Meter {
    pub(crate) fn read(&self) -> [u64; 2] {
        *self.0.lock().unwrap()
    }

    pub(crate) fn reset(&self) {
        *self.0.lock().unwrap() = [0; 2];
    }
}

pub(super) struct Metered(pub(super) TcpStream, pub(super) Meter);

impl AsyncRead for Metered {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        let outcome = Pin::new(&mut self.0).poll_read(cx, buffer);
        self.1.0.lock().unwrap()[1] += (buffer.filled().len() - before) as u64;
        outcome
    }
}

impl AsyncWrite for Metered {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[io::IoSlice::new(bytes)])
    }

    /// Without this, each TLS record would be a packet of its own.
    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        parts: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let outcome = Pin::new(&mut self.0).poll_write_vectored(cx, parts);
        if let Poll::Ready(Ok(written)) = outcome {
            self.1.0.lock().unwrap()[0] += written as u64;
        }
        outcome
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}
