//! Which of a neighbour's counters have been seen.

/// Accepts each counter once, in any order within the last 128.
#[derive(Clone, Debug)]
pub(super) struct Window {
    newest: u32,
    /// Bit `n` stands for `newest - n`.
    seen: u128,
    /// Counters up to this one are refused, and at the next checkpoint those up to `checkpoint`.
    floor: u32,
    checkpoint: u32,
}

/// Where a fresh counter stands, compared with the newest before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Arrival {
    Ahead(u32),
    Behind(u32),
}

impl Window {
    /// Takes everything up to `newest` as seen.
    pub(super) fn after(newest: u32) -> Self {
        Self { newest, seen: u128::MAX, floor: newest, checkpoint: newest }
    }

    /// Notes the sender's present counter, and refuses all that it had sent by the last checkpoint.
    /// Otherwise a frame could be withheld until the clock in it has wrapped.
    pub(super) fn checkpoint(&mut self, counter: u32) {
        self.floor = std::mem::replace(&mut self.checkpoint, counter);
    }

    pub(super) fn accept(&mut self, counter: u32) -> Option<Arrival> {
        if counter <= self.floor {
            return None;
        }
        if counter > self.newest {
            let ahead = counter - self.newest;
            self.seen = self.seen.unbounded_shl(ahead) | 1;
            self.newest = counter;
            return Some(Arrival::Ahead(ahead));
        }
        let behind = self.newest - counter;
        let bit = 1u128.checked_shl(behind).filter(|bit| self.seen & bit == 0)?;
        self.seen |= bit;
        Some(Arrival::Behind(behind))
    }
}

#[cfg(test)]
mod tests {
    use super::{Arrival::*, *};

    #[test]
    fn a_late_frame_is_accepted_once_and_an_ancient_one_never() {
        let mut window = Window::after(10);
        let verdicts = [10, 9, 13, 11, 11, 13, 300, 173, 172].map(|counter| window.accept(counter));
        let expected = [
            None,
            None,
            Some(Ahead(3)),
            Some(Behind(2)),
            None,
            None,
            Some(Ahead(287)),
            Some(Behind(127)),
            None,
        ];
        assert_eq!(verdicts, expected);
    }
}
