//! Cuts a session's bytes into reports.
//!
//! tonic would do this, but it keeps for each stream a buffer of up to four times the largest
//! message that has come on it. Here a session holds no memory between two reports.

use std::sync::Arc;

use futures_util::{Stream, StreamExt, stream};
use http_body_util::BodyExt;
use odvr_proto::v1::SessionRequest;
use parking_lot::Mutex;
use prost::{
    Message,
    bytes::{Bytes, BytesMut},
};
use tokio_util::codec::{Decoder, LengthDelimitedCodec};
use tonic::{Status, body::Body, codegen::http::Request};

const MAX_REPORT_BYTES: usize = 2 << 20;
const SESSION_PATH: &str = "/odvr.v1.AgentService/Session";

/// A session's body, on its way past tonic in the request's extensions, which must be `Clone`.
#[derive(Clone)]
pub(crate) struct SessionBody(Arc<Mutex<Body>>);

impl SessionBody {
    /// Moves a session's body out of tonic's reach. Any other request is left as it is.
    pub(crate) fn set_aside(mut request: Request<Body>) -> Request<Body> {
        if request.uri().path() == SESSION_PATH {
            let body = Self(Arc::new(std::mem::take(request.body_mut()).into()));
            request.extensions_mut().insert(body);
        }
        request
    }

    pub(crate) fn reports(self) -> impl Stream<Item = Result<SessionRequest, Status>> {
        reports(std::mem::take(&mut *self.0.lock()).into_data_stream())
    }
}

/// The reports in gRPC's framing, where each follows a byte of flags and four of length.
pub(crate) fn reports(
    chunks: impl Stream<Item = Result<Bytes, Status>> + Unpin,
) -> impl Stream<Item = Result<SessionRequest, Status>> {
    let mut framing = LengthDelimitedCodec::builder();
    // With the prefix kept in the buffer, an empty buffer means that no report is under way.
    framing
        .length_field_offset(1)
        .length_adjustment(5)
        .num_skip(0)
        .max_frame_length(MAX_REPORT_BYTES);
    let too_large = |_| {
        Status::out_of_range(format!(
            "the report is too large: the limit is {MAX_REPORT_BYTES} bytes"
        ))
    };
    let start = (chunks, framing.new_codec(), BytesMut::new());
    stream::try_unfold(start, move |(mut chunks, mut framing, mut buffer)| async move {
        loop {
            if buffer.is_empty() {
                buffer = BytesMut::new();
            } else if let Some(frame) = framing.decode(&mut buffer).map_err(too_large)? {
                return Ok(Some((decode(&frame)?, (chunks, framing, buffer))));
            }
            match chunks.next().await.transpose()? {
                Some(chunk) => buffer.extend_from_slice(&chunk),
                None if buffer.is_empty() => return Ok(None),
                None => return Err(Status::internal("the session ended within a report")),
            }
        }
    })
}

fn decode(frame: &[u8]) -> Result<SessionRequest, Status> {
    match frame {
        [0, _, _, _, _, report @ ..] => {
            SessionRequest::decode(report).map_err(|error| Status::internal(error.to_string()))
        }
        _ => Err(Status::internal("a report must not be compressed")),
    }
}

#[cfg(test)]
mod tests {
    use futures_util::{FutureExt, TryStreamExt};
    use tonic::Code;

    use super::*;

    fn framed(uptime_seconds: u64) -> Vec<u8> {
        let report = SessionRequest { uptime_seconds, ..Default::default() }.encode_to_vec();
        [&[0][..], &(report.len() as u32).to_be_bytes(), &report].concat()
    }

    fn uptimes(bytes: &[u8], chunk: usize) -> Result<Vec<u64>, Code> {
        let chunks = stream::iter(bytes.chunks(chunk).map(|it| Ok(Bytes::copy_from_slice(it))));
        let all = reports(chunks).map_ok(|report| report.uptime_seconds).try_collect();
        all.now_or_never().unwrap().map_err(|status| status.code())
    }

    #[test]
    fn reports_come_whole_however_the_bytes_are_cut() {
        let bytes = [300, 0, 7].map(framed).concat();
        for chunk in 1..=bytes.len() {
            assert_eq!(uptimes(&bytes, chunk), Ok(vec![300, 0, 7]), "{chunk}");
        }
    }

    #[test]
    fn a_report_that_is_cut_short_compressed_or_too_long_ends_the_session() {
        let whole = framed(300);
        for length in 1..whole.len() {
            assert_eq!(uptimes(&whole[..length], 1), Err(Code::Internal), "{length}");
        }
        assert_eq!(uptimes(&[1, 0, 0, 0, 0], 9), Err(Code::Internal));
        assert_eq!(uptimes(&[0, 0, 0x20, 0, 1], 9), Err(Code::OutOfRange));
    }
}
