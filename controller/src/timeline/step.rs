//! The whole mesh for one step of time, and its file.
//!
//! A file has a heading, the numbers of its links and nodes, and then the rows of each. A row is a key of
//! eight bytes and then its words, all big-endian. Rows are in order of key and of one size, so that
//! one can be found without reading the rest.

use std::{
    collections::BTreeMap,
    fs::File,
    io::{self, ErrorKind},
    ops::Range,
    os::unix::fs::FileExt,
};

use super::rows::{LinkRow, NodeRow, Row};

const HEADING: &[u8; 8] = b"odvrhis1";
const HEADER_BYTES: usize = 16;

/// A link's key has the id of the end that reports it, and then the other's.
pub(super) fn link_key(from: u32, to: u32) -> u64 {
    u64::from(from) << 32 | u64::from(to)
}

pub(super) fn link_ends(key: u64) -> [u32; 2] {
    [(key >> 32) as u32, key as u32]
}

/// Rows by key.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Rows<R>(pub BTreeMap<u64, R>);

impl<R> Default for Rows<R> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<R: Row> Rows<R> {
    const BYTES: usize = 8 + 2 * R::WORDS;

    pub(super) fn add(&mut self, key: u64, row: &R) {
        self.0.entry(key).and_modify(|it| it.add(row)).or_insert(*row);
    }

    fn add_all(&mut self, later: &Self) {
        later.0.iter().for_each(|(&key, row)| self.add(key, row));
    }

    /// Writes the stored rows with these added, and returns how many there are. The stored ones would
    /// take five times the memory if they were all read first.
    fn write_over(&self, stored: &[u8], start: u64, bytes: &mut Vec<u8>) -> usize {
        let (before, mut stored) = (bytes.len(), stored.chunks_exact(Self::BYTES).peekable());
        for (key, row) in &self.0 {
            let (key, mut sum) = (key.to_be_bytes(), *row);
            while let Some(other) = stored.next_if(|it| it[..8] < key[..]) {
                bytes.extend(other);
            }
            if let Some(earlier) = stored.next_if(|it| it[..8] == key) {
                sum = Self::read_row(earlier, start).1;
                sum.add(row);
            }
            bytes.extend(key);
            bytes.extend(sum.to_words(start).into_iter().flat_map(u16::to_be_bytes));
        }
        bytes.extend(stored.flatten());
        (bytes.len() - before) / Self::BYTES
    }

    fn read_row(bytes: &[u8], start: u64) -> (u64, R) {
        let (key, words) = bytes.split_first_chunk().expect("a row is longer than its key");
        let word = |at: usize| u16::from_be_bytes([words[2 * at], words[2 * at + 1]]);
        (u64::from_be_bytes(*key), R::from_words(word, start))
    }

    fn read(bytes: &[u8], start: u64) -> Self {
        Self(bytes.chunks_exact(Self::BYTES).map(|it| Self::read_row(it, start)).collect())
    }

    /// Looks for a row in the part of a file that has this kind.
    fn find(file: &File, part: Range<usize>, key: u64, start: u64) -> io::Result<Option<R>> {
        let (mut among, mut bytes) = (0..part.len() / Self::BYTES, vec![0; Self::BYTES]);
        while !among.is_empty() {
            let middle = among.start.midpoint(among.end);
            file.read_exact_at(&mut bytes, (part.start + middle * Self::BYTES) as u64)?;
            match Self::read_row(&bytes, start) {
                (found, row) if found == key => return Ok(Some(row)),
                (found, _) if found < key => among.start = middle + 1,
                _ => among.end = middle,
            }
        }
        Ok(None)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Step {
    pub links: Rows<LinkRow>,
    pub nodes: Rows<NodeRow>,
}

impl Step {
    pub(super) fn add(&mut self, later: &Self) {
        self.links.add_all(&later.links);
        self.nodes.add_all(&later.nodes);
    }

    pub(super) fn rows(&self) -> usize {
        self.links.0.len() + self.nodes.0.len()
    }

    /// The file of a stored step with this one added. A stored step that is damaged counts as empty.
    pub(super) fn added_to(&self, stored: &[u8], start: u64) -> Vec<u8> {
        let [links, nodes] = layout(stored, stored.len() as u64).unwrap_or_default();
        let mut bytes = Vec::from(HEADING);
        bytes.resize(HEADER_BYTES, 0);
        let counts = [
            self.links.write_over(&stored[links], start, &mut bytes),
            self.nodes.write_over(&stored[nodes], start, &mut bytes),
        ];
        let counts = counts.map(|it| (it as u32).to_be_bytes());
        bytes[HEADING.len()..HEADER_BYTES].copy_from_slice(counts.as_flattened());
        bytes
    }

    pub(super) fn decode(bytes: &[u8], start: u64) -> io::Result<Self> {
        let [links, nodes] = layout(bytes, bytes.len() as u64)?;
        Ok(Self {
            links: Rows::read(&bytes[links], start),
            nodes: Rows::read(&bytes[nodes], start),
        })
    }
}

/// A step's file, for reading single rows.
pub(super) struct StepFile {
    file: File,
    start: u64,
    parts: [Range<usize>; 2],
}

impl StepFile {
    pub(super) fn new(file: File, start: u64) -> io::Result<Self> {
        let mut header = [0; HEADER_BYTES];
        file.read_exact_at(&mut header, 0)?;
        Ok(Self { parts: layout(&header, file.metadata()?.len())?, file, start })
    }

    pub(super) fn link(&self, from: u32, to: u32) -> io::Result<Option<LinkRow>> {
        Rows::find(&self.file, self.parts[0].clone(), link_key(from, to), self.start)
    }

    /// The rows of the links whose keys are wanted.
    pub(super) fn links(&self, is_wanted: impl Fn(u64) -> bool) -> io::Result<Vec<(u64, LinkRow)>> {
        let mut bytes = vec![0; self.parts[0].len()];
        self.file.read_exact_at(&mut bytes, self.parts[0].start as u64)?;
        let rows = bytes.chunks_exact(Rows::<LinkRow>::BYTES);
        let wanted = rows
            .filter(|it| it.first_chunk().is_some_and(|&key| is_wanted(u64::from_be_bytes(key))));
        Ok(wanted.map(|it| Rows::read_row(it, self.start)).collect())
    }

    pub(super) fn node(&self, id: u32) -> io::Result<Option<NodeRow>> {
        Rows::find(&self.file, self.parts[1].clone(), id.into(), self.start)
    }
}

/// Where the links and the nodes are in a file of this length, which starts with these bytes.
fn layout(bytes: &[u8], length: u64) -> io::Result<[Range<usize>; 2]> {
    let count = |at: usize| {
        Some(u64::from(u32::from_be_bytes(*bytes.strip_prefix(HEADING)?.get(at..)?.first_chunk()?)))
    };
    let parts = count(0).zip(count(4)).and_then(|(links, nodes)| {
        let middle = HEADER_BYTES as u64 + links * Rows::<LinkRow>::BYTES as u64;
        let is_whole = middle + nodes * Rows::<NodeRow>::BYTES as u64 == length;
        is_whole.then_some([HEADER_BYTES..middle as usize, middle as usize..length as usize])
    });
    parts.ok_or_else(|| io::Error::new(ErrorKind::InvalidData, "it is damaged"))
}

/// Reads a fuzzer's bytes as a file of history. Returns whether they were one.
///
/// # Panics
/// If that panics, or what was read does not survive being written again.
pub fn fuzz_history(bytes: &[u8]) -> bool {
    let Ok(step) = Step::decode(bytes, 60) else { return false };
    assert_eq!(Step::decode(&step.added_to(&[], 60), 60).ok().as_ref(), Some(&step));
    Step::decode(&step.added_to(bytes, 60), 60).is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Cause;

    /// One link and one node, as format 1 has them.
    const RELEASED: &[u8] = include_bytes!("../../../lab/fuzz/seeds/history/one-link");

    #[test]
    fn a_released_file_reads_as_it_was_written() {
        let step = Step::decode(RELEASED, 600).unwrap();
        let (link, node) = (step.links.0[&link_key(1, 2)], step.nodes.0[&1]);
        assert_eq!(
            (link.seconds, link.down_seconds, link.quality, link.worst, link.worst_time),
            (600.0, 5.0, 0.9, 0.36, 720)
        );
        let amounts = [
            link.cost * 100.0,
            link.rate_kilobits / 100.0,
            link.round_trip_milliseconds,
            link.data_bytes,
        ];
        assert_eq!(amounts.map(f64::round), [125.0, 540.0, 3.0, 1000.0]);
        assert_eq!(
            (
                node.watched_seconds,
                node.offline_seconds,
                node.no_uplink_seconds,
                node.counted_seconds
            ),
            (600, 30, 20, 570)
        );
        assert_eq!(
            (node.cause, node.is_gateway, node.gateway, node.links_until),
            (Some(Cause::CutOff), true, Some(2), 1190)
        );
        assert_eq!(
            [node.signalling_bytes, node.data_bytes, node.dropped_packets].map(f64::round),
            [900.0, 800.0, 7.0]
        );
        assert_eq!(step.added_to(&[], 600), RELEASED);
    }

    #[test]
    fn rows_are_added_before_between_to_and_after_the_stored_ones() {
        let step = |keys: &[u64]| {
            let (mut step, row) = (Step::default(), LinkRow { seconds: 5.0, ..LinkRow::default() });
            keys.iter().for_each(|&key| step.links.add(key, &row));
            step
        };
        let stored = step(&[2, 256, 258, 1 << 40]).added_to(&[], 0);
        let sum = step(&[1, 256, 257, 1 << 41]).added_to(&stored, 0);
        assert_eq!(sum, step(&[1, 2, 256, 256, 257, 258, 1 << 40, 1 << 41]).added_to(&[], 0));
    }

    #[test]
    fn a_file_that_is_cut_short_or_blank_is_damaged() {
        assert!((0..RELEASED.len()).all(|length| Step::decode(&RELEASED[..length], 0).is_err()));
        assert!(Step::decode(&vec![0; RELEASED.len()], 0).is_err());
    }
}
