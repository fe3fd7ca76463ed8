//! The steps on disk: a folder for each length of step, and a file for each step, named by its start.
//!
//! What happens is added to a step of each length at once. So the oldest short steps can simply be
//! dropped, and the longer ones take over. Files are replaced whole and never synced, to spare an SD
//! card: a power cut may cost the last few, which are then left out as damaged.

use std::{
    collections::{BTreeMap, btree_map::Entry},
    fs::{self, File},
    io::{self, ErrorKind},
    ops::Range,
    path::{Path, PathBuf},
};

use super::step::{Step, StepFile};

pub(super) const MINUTE: u64 = 60;
const DAY: u64 = 24 * 3600;
/// Each length of step, and for how long its steps are kept if there is room.
const TIERS: [(u64, u64); 3] = [(MINUTE, DAY), (600, 7 * DAY), (3600, 7 * DAY)];
/// The most steps in a chart, if longer ones can do.
const MAX_STEPS: u64 = 400;
const BLOCK_BYTES: u64 = 4096;

/// One step, by its start and its length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Slot {
    pub start: u64,
    pub seconds: u64,
}

struct Tier {
    seconds: u64,
    keeps_seconds: u64,
    /// What each step takes on disk, by its start.
    stored: BTreeMap<u64, u64>,
    /// What has yet to be added to them.
    unsaved: BTreeMap<u64, Step>,
}

pub(super) struct Archive {
    folder: PathBuf,
    max_bytes: u64,
    /// The shortest steps first.
    tiers: [Tier; 3],
}

fn on_disk(bytes: u64) -> u64 {
    bytes.next_multiple_of(BLOCK_BYTES)
}

impl Archive {
    pub(super) fn open(folder: &Path, max_bytes: u64) -> Self {
        let tier = |(seconds, keeps_seconds): (u64, u64)| {
            let files =
                fs::read_dir(folder.join(seconds.to_string())).into_iter().flatten().flatten();
            let step = |file: fs::DirEntry| {
                let start = file.file_name().to_str()?.parse::<u64>().ok()?;
                let is_step = start.is_multiple_of(seconds) && start < u64::MAX / 2;
                Some((start, on_disk(file.metadata().ok()?.len()))).filter(|_| is_step)
            };
            Tier {
                seconds,
                keeps_seconds,
                stored: files.filter_map(step).collect(),
                unsaved: BTreeMap::new(),
            }
        };
        Self { folder: folder.into(), max_bytes, tiers: TIERS.map(tier) }
    }

    pub(super) fn oldest(&self) -> Option<u64> {
        self.slots(0..u64::MAX, 0).first().map(|it| it.start)
    }

    pub(super) fn unsaved_rows(&self) -> usize {
        self.tiers[0].unsaved.values().map(Step::rows).sum()
    }

    /// The minute that starts at this time, to add to.
    pub(super) fn minute(&mut self, start: u64) -> &mut Step {
        self.tiers[0].unsaved.entry(start).or_default()
    }

    pub(super) fn discard_unsaved(&mut self) {
        self.tiers[0].unsaved.clear();
    }

    /// Stores what has been added, and drops what is too old or too much. What the disk refuses is lost.
    pub(super) fn save(&mut self) -> io::Result<()> {
        let mut outcome = Ok(());
        for number in 0..self.tiers.len() {
            for (start, news) in std::mem::take(&mut self.tiers[number].unsaved) {
                outcome = outcome.and(self.add(number, start, &news));
                match self
                    .tiers
                    .get_mut(number + 1)
                    .map(|it| it.unsaved.entry(start / it.seconds * it.seconds))
                {
                    Some(Entry::Vacant(entry)) => drop(entry.insert(news)),
                    Some(Entry::Occupied(entry)) => entry.into_mut().add(&news),
                    None => {}
                }
            }
        }
        outcome.and(self.prune())
    }

    fn add(&mut self, tier: usize, start: u64, news: &Step) -> io::Result<()> {
        let slot = Slot { start, seconds: self.tiers[tier].seconds };
        let (path, new) = (self.path(slot), self.folder.join("new"));
        let bytes = news.added_to(&unless_missing(fs::read(&path))?.unwrap_or_default(), start);
        fs::create_dir_all(self.folder.join(slot.seconds.to_string()))?;
        fs::write(&new, &bytes).and_then(|()| fs::rename(&new, path))?;
        self.tiers[tier].stored.insert(start, on_disk(bytes.len() as u64));
        Ok(())
    }

    /// The longest steps may take half of the room, the next half of the rest, and the shortest all that
    /// is left. Steps are counted rather than dated, so that a wrong clock wipes nothing.
    fn prune(&mut self) -> io::Result<()> {
        // A fiftieth is left for the folders, the names and the file that is being written.
        let mut room = self.max_bytes - self.max_bytes / 50;
        for number in (0..self.tiers.len()).rev() {
            // They go a longer step at a time, which then stands for all of them.
            let unit = self.tiers.get(number + 1).unwrap_or(&self.tiers[number]).seconds;
            let Tier { seconds, keeps_seconds, stored, .. } = &mut self.tiers[number];
            let (most, share) =
                ((*keeps_seconds + unit) / *seconds, if number == 0 { room } else { room / 2 });
            let (mut bytes, folder) =
                (stored.values().sum::<u64>(), self.folder.join(seconds.to_string()));
            while let Some(&oldest) =
                stored.keys().next().filter(|_| bytes > share || stored.len() as u64 > most)
            {
                for (start, size) in stored.extract_if(..(oldest / unit + 1) * unit, |_, _| true) {
                    bytes -= size;
                    unless_missing(fs::remove_file(folder.join(start.to_string())))?;
                }
            }
            room -= bytes;
        }
        Ok(())
    }

    /// The steps for a chart of this period, oldest first: as short as they can be, and not too many.
    pub(super) fn slots_for(&self, period: Range<u64>) -> Vec<Slot> {
        let start = period.start.max(self.oldest().unwrap_or(0));
        let fits = |it: &Tier| period.end.saturating_sub(start) / it.seconds <= MAX_STEPS;
        self.slots(period.clone(), self.tiers.iter().position(fits).unwrap_or(self.tiers.len() - 1))
    }

    /// The stored steps that overlap a period: those of one tier, and before they begin, longer ones.
    fn slots(&self, period: Range<u64>, shortest: usize) -> Vec<Slot> {
        let (mut slots, mut covered_from) = (Vec::new(), u64::MAX);
        for Tier { seconds, stored, .. } in &self.tiers[shortest..] {
            let older = stored.keys().rev().filter(|&start| start + seconds <= covered_from);
            let wanted =
                older.filter(|&&start| start < period.end && start + seconds > period.start);
            slots.extend(wanted.map(|&start| Slot { start, seconds: *seconds }));
            covered_from = stored.keys().next().map_or(covered_from, |&it| it.min(covered_from));
        }
        slots.reverse();
        slots
    }

    /// A step that is missing or damaged is empty.
    pub(super) fn read(&self, slot: Slot) -> io::Result<Step> {
        let step = fs::read(self.path(slot)).and_then(|bytes| Step::decode(&bytes, slot.start));
        Ok(unless_missing(step)?.unwrap_or_default())
    }

    pub(super) fn file(&self, slot: Slot) -> io::Result<Option<StepFile>> {
        unless_missing(File::open(self.path(slot)).and_then(|file| StepFile::new(file, slot.start)))
    }

    fn path(&self, Slot { start, seconds }: Slot) -> PathBuf {
        self.folder.join(format!("{seconds}/{start}"))
    }
}

fn unless_missing<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    use ErrorKind::{InvalidData, NotFound, UnexpectedEof};
    match outcome {
        Err(error) if [NotFound, InvalidData, UnexpectedEof].contains(&error.kind()) => Ok(None),
        other => other.map(Some),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::timeline::rows::LinkRow;

    /// Nine days of one link, whose only bad minute is at this time.
    fn nine_days(folder: &Path, max_bytes: u64, bad: u64) -> Archive {
        let mut archive = Archive::open(folder, max_bytes);
        for start in (0..9 * DAY).step_by(60) {
            let worst = if start == bad { 0.25 } else { 1.0 };
            let row = LinkRow {
                seconds: 60.0,
                quality: worst,
                worst,
                worst_time: start,
                ..LinkRow::default()
            };
            archive.minute(start).links.add(1, &row);
            if (start + 60) % (DAY / 2) == 0 {
                archive.save().unwrap();
            }
        }
        Archive::open(folder, max_bytes)
    }

    #[test]
    fn a_week_is_kept_with_no_gap_and_no_overlap_within_the_size_and_a_bad_minute_keeps_its_time() {
        for max_bytes in [256_000_000, 2_000_000] {
            let (folder, bad) = (tempfile::tempdir().unwrap(), 2 * DAY + 3 * 3600 + 11 * 60);
            let archive = nine_days(folder.path(), max_bytes, bad);
            let slots = archive.slots(0..u64::MAX, 0);
            assert!(slots.windows(2).all(|it| it[0].start + it[0].seconds == it[1].start));
            assert_eq!(
                (slots[0].start, slots.last().unwrap()),
                (2 * DAY - 3600, &Slot { start: 9 * DAY - 60, seconds: 60 })
            );
            let files = TIERS
                .iter()
                .flat_map(|it| folder.path().join(it.0.to_string()).read_dir().unwrap());
            assert!(files.count() as u64 * BLOCK_BYTES <= max_bytes);

            let week = archive.slots_for(2 * DAY..9 * DAY);
            let rows = Vec::from_iter(
                week.iter()
                    .map(|&it| archive.file(it).unwrap().unwrap().link(0, 1).unwrap().unwrap()),
            );
            assert_eq!(rows.iter().map(|it| it.seconds).sum::<f64>(), (7 * DAY) as f64);
            assert_eq!((week.len(), rows[3].worst, rows[3].worst_time), (168, 0.25, bad));
        }
    }

    #[test]
    fn a_damaged_step_is_left_out_and_written_afresh() {
        let folder = tempfile::tempdir().unwrap();
        let (mut archive, slot) =
            (Archive::open(folder.path(), 1 << 20), Slot { start: 60, seconds: 60 });
        for _ in 0..2 {
            archive.minute(60).links.add(1, &LinkRow { seconds: 9.0, ..LinkRow::default() });
            archive.save().unwrap();
            assert_eq!(archive.read(slot).unwrap().links.0[&1].seconds, 9.0);
            fs::write(archive.path(slot), "odvr").unwrap();
            assert!(
                archive.file(slot).unwrap().is_none() && archive.read(slot).unwrap().rows() == 0
            );
        }
    }
}
