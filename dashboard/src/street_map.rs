//! Where the street map under the graph comes from: a file of the operator's, or a server that they name.

use std::{
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

use axum::{
    extract::{Request, State},
    http::{HeaderValue, Uri, header},
    response::{IntoResponse, Response},
};
use serde::Serialize;
use tower_http::services::ServeFile;

use crate::{
    App,
    auth::Viewer,
    problem::{Problem, not_found},
};

pub(crate) const PATH: &str = "/map.pmtiles";
const HEADER_BYTES: usize = 127;

/// A source of tiles that has been checked.
#[derive(Clone, Debug)]
pub struct StreetMap {
    source: Source,
    /// Whom the map is to credit. A file's own words do if there are none.
    pub attribution: Option<String>,
}

#[derive(Clone, Debug)]
enum Source {
    File(PathBuf),
    Server { template: String, origin: String },
}

/// What a page needs to draw the map.
#[derive(Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub(crate) struct Tiles {
    /// Of a PMTiles file, or with `{z}`, `{x}` and `{y}` in it.
    url: String,
    is_file: bool,
    /// Whether a server's tiles are vectors rather than pictures. A file says that itself.
    is_vector: bool,
    attribution: Option<String>,
}

impl StreetMap {
    /// Takes the path of a PMTiles file, or the URL of a tile with `{z}`, `{x}` and `{y}` in it.
    pub fn parse(text: &str) -> Result<Self, String> {
        let source = match text.contains("://") {
            true => server(text.trim())?,
            false => check_file(Path::new(text)).map(|()| Source::File(text.into()))?,
        };
        Ok(Self { source, attribution: None })
    }

    pub(crate) fn tiles(&self) -> Tiles {
        let attribution = self.attribution.clone();
        match &self.source {
            Source::File(_) => {
                Tiles { url: PATH.into(), is_file: true, is_vector: false, attribution }
            }
            Source::Server { template, .. } => Tiles {
                url: template.clone(),
                is_file: false,
                is_vector: is_vector(template),
                attribution,
            },
        }
    }

    /// What the content security policy must add to the sources of images, and to those of data.
    pub(crate) fn origins(&self) -> [Option<&str>; 2] {
        match &self.source {
            Source::File(_) => [None, None],
            Source::Server { template, origin } if is_vector(template) => [None, Some(origin)],
            Source::Server { origin, .. } => [Some(origin), None],
        }
    }
}

fn is_vector(template: &str) -> bool {
    let path = template.split('?').next().unwrap_or_default();
    path.ends_with(".mvt") || path.ends_with(".pbf")
}

fn server(template: &str) -> Result<Source, String> {
    const EXAMPLE: &str = "such as https://tiles.example/{z}/{x}/{y}.png";
    const PLACES: [&str; 3] = ["{z}", "{x}", "{y}"];
    if !PLACES.iter().all(|it| template.contains(it)) {
        return Err(format!(
            "a tile URL has {{z}}, {{x}} and {{y}} in it, {EXAMPLE}; a PMTiles file must be on this machine"
        ));
    }
    let filled = PLACES.iter().fold(template.to_owned(), |url, it| url.replace(it, "0"));
    if filled.contains('{') {
        return Err(
            "only {z}, {x} and {y} are filled in; write the rest out, such as a for {s}".into()
        );
    }
    // The host goes into the content security policy, whose syntax has no room for anything else.
    let is_plain =
        |host: &&str| host.chars().all(|it| it.is_ascii_alphanumeric() || ".-:".contains(it));
    let uri = filled.parse::<Uri>().unwrap_or_default();
    let host =
        uri.authority().map(|it| it.as_str()).filter(is_plain).filter(|it| template.contains(it));
    match uri.scheme_str().zip(host) {
        Some((scheme @ ("http" | "https"), host)) => {
            Ok(Source::Server { template: template.into(), origin: format!("{scheme}://{host}") })
        }
        _ => Err(format!(
            "give an http:// or https:// URL with a host's name or IPv4 address, {EXAMPLE}"
        )),
    }
}

fn check_file(path: &Path) -> Result<(), String> {
    let mut header = Vec::new();
    let unreadable = |error: std::io::Error| format!("cannot read it: {error}");
    let about = path.metadata().map_err(unreadable)?;
    if !about.is_file() {
        return Err("it is not a plain file".into());
    }
    File::open(path)
        .and_then(|it| it.take(HEADER_BYTES as u64).read_to_end(&mut header))
        .map_err(unreadable)?;
    check_header(&header, about.len()).map_err(Into::into)
}

/// Checks what the browser's reader needs, by version 3 of the PMTiles specification.
fn check_header(header: &[u8], length: u64) -> Result<(), &'static str> {
    const CUT_SHORT: &str = "it is cut short; download it again";
    match header {
        [b'P', b'M', b'T', b'i', b'l', b'e', b's', 3, ..] => {}
        [b'P', b'M', ..] => return Err("it is not of version 3; run `pmtiles convert` on it"),
        _ if header.starts_with(b"SQLite") => {
            return Err("it is an MBTiles file; run `pmtiles convert` on it");
        }
        _ => return Err("it is not a PMTiles file"),
    }
    let header: &[u8; HEADER_BYTES] = header.try_into().map_err(|_| CUT_SHORT)?;
    let number = |at: usize| header[at..].first_chunk().copied().map_or(0, u64::from_le_bytes);
    // The directories, the metadata and the tiles each have an offset and a length.
    if [8, 24, 40, 56].iter().any(|&at| number(at).saturating_add(number(at + 8)) > length) {
        return Err(CUT_SHORT);
    }
    match (header[97], header[98], header[99]) {
        (3.., _, _) | (_, 3.., _) => {
            Err("it is compressed with Brotli or Zstandard, and only gzip can be drawn")
        }
        (_, _, 1..=5) => Ok(()),
        _ => Err("its tiles are none of MVT, PNG, JPEG, WebP and AVIF"),
    }
}

/// Serves the file, in the ranges that a page asks for.
pub(crate) async fn file(
    _: Viewer,
    State(app): State<App>,
    request: Request,
) -> Result<Response, Problem> {
    let Some(Source::File(path)) = app.street_map.as_deref().map(|it| &it.source) else {
        return Err(not_found().await);
    };
    let Ok(response) = ServeFile::new(path).try_call(request).await else {
        return Err(not_found().await);
    };
    Ok(([(header::CACHE_CONTROL, HeaderValue::from_static("private, no-cache"))], response)
        .into_response())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tile_url_lets_one_host_in_and_nothing_else_into_the_policy() {
        let origins = |text| StreetMap::parse(text).map(|it| format!("{:?}", it.origins())).ok();
        assert_eq!(
            origins("https://a.example/{z}/{x}/{y}.png?k=1").unwrap(),
            r#"[Some("https://a.example"), None]"#
        );
        assert_eq!(
            origins("http://10.0.0.1:81/{z}/{x}/{y}.pbf").unwrap(),
            r#"[None, Some("http://10.0.0.1:81")]"#
        );
        for bad in [
            "https://a/1.pmtiles",
            "https://{s}.a/{z}/{x}/{y}",
            "https://{z}.a/{x}/{y}",
            "ftp://a/{z}/{x}/{y}",
            "https://a;b/{z}/{x}/{y}",
            "https://*/{z}/{x}/{y}",
            "https://u@a/{z}/{x}/{y}",
        ] {
            assert_eq!(origins(bad), None, "{bad}");
        }
    }

    #[test]
    fn a_file_that_cannot_be_drawn_is_refused_with_the_reason() {
        let mut good = [b"PMTiles\x03".as_slice(), &[0; 119]].concat();
        (good[56], good[64], good[97], good[98], good[99]) = (127, 73, 2, 2, 1);
        assert_eq!(check_header(&good, 200), Ok(()));
        assert!(check_header(&good, 199).unwrap_err().contains("cut short"));
        assert!((0..HEADER_BYTES).all(|length| check_header(&good[..length], 200).is_err()));
        for (at, value, words) in [
            (0, 0, "not a PMTiles"),
            (7, 2, "version 3"),
            (98, 3, "Brotli"),
            (99, 0, "none of"),
            (63, 255, "cut short"),
        ] {
            let mut bad = good.clone();
            bad[at] = value;
            assert!(check_header(&bad, 200).unwrap_err().contains(words), "{words}");
        }
    }
}
