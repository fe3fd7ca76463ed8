//! Counts what the node and its controller say to each other.

use std::{
    io,
    pin::Pin,
    sync::{Arc, Mutex},
    task::{Context, Poll},
};

use odvr_common::channel::Io;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

#[derive(Clone, Copy, Default)]
pub(super) struct ByteCounts {
    pub(super) sent: u64,
    pub(super) received: u64,
}

/// Counts that all clones share. It is a mutex, since a 32-bit MIPS has no atomics of this size.
#[derive(Clone, Default)]
pub(crate) struct ByteCounter(Arc<Mutex<ByteCounts>>);

impl ByteCounter {
    pub(super) fn read(&self) -> ByteCounts {
        *self.0.lock().unwrap()
    }

    pub(super) fn reset(&self) {
        *self.0.lock().unwrap() = ByteCounts::default();
    }
}

pub(super) struct CountedStream(pub(super) Box<dyn Io>, pub(super) ByteCounter);

impl AsyncRead for CountedStream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        let outcome = Pin::new(&mut self.0).poll_read(cx, buffer);
        self.1.0.lock().unwrap().received += (buffer.filled().len() - before) as u64;
        outcome
    }
}

impl AsyncWrite for CountedStream {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[io::IoSlice::new(bytes)])
    }

    /// Writes several parts at once, or each TLS record would be a packet of its own.
    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        parts: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let outcome = Pin::new(&mut self.0).poll_write_vectored(cx, parts);
        if let Poll::Ready(Ok(written)) = outcome {
            self.1.0.lock().unwrap().sent += written as u64;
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
