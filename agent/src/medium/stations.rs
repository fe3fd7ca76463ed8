//! Hears from the Wi-Fi drivers: their events, and the counters of each station.
//!
//! A driver may have to ask its firmware for the counters, so a thread of their own reads them.

use std::{
    io::{self, Read},
    os::fd::OwnedFd,
    thread,
};

use odvr_routing::{Mac, Station};
use socket2::SockRef;
use tokio::{
    io::{Interest, unix::AsyncFd},
    sync::mpsc,
};

use crate::linux::{
    nl80211::{Nl80211, failing_station},
    sys::register,
};

/// Past this many open questions, new ones are dropped. Probes make up for them.
const MAX_QUESTIONS: usize = 64;

/// A device's index, and the address of one of its stations.
type StationId = (u32, Mac);

pub(crate) enum StationNews {
    /// The station has gone, or is losing packets.
    Failing,
    Reading(Station),
}

pub(crate) struct Stations {
    events: AsyncFd<OwnedFd>,
    questions: mpsc::Sender<StationId>,
    readings: mpsc::Receiver<(StationId, Station)>,
}

impl Stations {
    /// Starts the thread, which ends when this is dropped.
    pub(crate) fn start(events: OwnedFd) -> io::Result<Self> {
        let (questions, mut asked) = mpsc::channel::<StationId>(MAX_QUESTIONS);
        let (answers, readings) = mpsc::channel(MAX_QUESTIONS);
        thread::Builder::new().name("stations".into()).spawn(move || {
            let Ok(mut driver) = Nl80211::open() else { return };
            while let Some(id @ (device, mac)) = asked.blocking_recv() {
                if let Some(station) = driver.station(device, mac) {
                    let _ = answers.try_send((id, station));
                }
            }
        })?;
        Ok(Self { events: register(events)?, questions, readings })
    }

    pub(crate) fn read(&self, station: StationId) {
        let _ = self.questions.try_send(station);
    }

    pub(crate) async fn next(&mut self) -> (StationId, StationNews) {
        loop {
            let mut event = [0; 4096];
            let read = self
                .events
                .async_io(Interest::READABLE, |fd| (&*SockRef::from(fd)).read(&mut event));
            tokio::select! {
                Some((id, station)) = self.readings.recv() => return (id, StationNews::Reading(station)),
                // An overrun only loses hints, which probes make up for.
                length = read => if let Some(id) = length.ok().and_then(|it| failing_station(&event[..it])) {
                    return (id, StationNews::Failing);
                },
            }
        }
    }
}
