//! The last half hour of the node's links, so that a slow report hides no bad minute.
//!
//! The links are sampled every few seconds, and whenever one comes or goes. A report sums the samples
//! into spans, and leaves out the links that have had nothing to tell.

use std::{
    collections::{BTreeMap, VecDeque},
    net::IpAddr,
    sync::Mutex,
    time::Duration,
};

use odvr_proto::{
    destination,
    v1::{self, LinkSpan},
};
use odvr_routing::Neighbor;
use tokio::time::{Instant, sleep_until, timeout};

use crate::routing::{RoutingHandle, RoutingState};

const SAMPLE_INTERVAL: Duration = Duration::from_secs(5);
/// The least gap between samples, however fast links come and go.
const MIN_SAMPLE_GAP: Duration = Duration::from_millis(250);
const KEPT_SECONDS: u32 = 1800;
/// The most that the log holds, counted in samples of one link.
const MAX_READINGS: usize = 8192;
/// A new link is taken for worse than it is until it has proved itself, which is no bad minute.
const SETTLING_SECONDS: u32 = 8;
/// For so long a link that has gone counts as down. A node that moves loses many, so only some do.
const LOST_SECONDS: u32 = 3600;
const MAX_LOST: usize = 8;
/// A span lasts at least this long, and at least this share of its report.
const MIN_SPAN_SECONDS: u32 = 10;
const MAX_SPANS: u32 = 24;
/// The change of quality, in percent, that starts a new span, and the one that is worth reporting.
const NEW_SPAN_AT: u32 = 15;
const WORTH_TELLING: u32 = 5;
/// In bytes a second. The reports of a few nodes stay under it.
const MIN_TRAFFIC: u64 = 100;

/// One link at one moment. Shares and the cost are in percent.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Reading {
    is_up: bool,
    quality: u8,
    /// The quality by the neighbour's last few broadcasts, which shows a short spell more sharply.
    recent: u8,
    cost: u16,
    round_trip_milliseconds: u16,
    rate_kilobits: u32,
    /// Sent to the neighbour from then until the next sample.
    data_bytes: u64,
}

/// A time in which no link changed. Times are in seconds since the log began.
#[derive(Debug)]
struct Interval {
    start: u32,
    end: u32,
    links: Box<[(IpAddr, Reading)]>,
}

/// A link as it was at the last sample.
struct Known {
    reading: Reading,
    /// The bytes that had been sent to the neighbour by then.
    sent: u64,
    first_seen: u32,
    last_seen: u32,
}

#[derive(Default)]
struct Samples {
    known: BTreeMap<IpAddr, Known>,
    intervals: VecDeque<Interval>,
    last: u32,
}

pub(crate) struct LinkLog {
    began: Instant,
    samples: Mutex<Samples>,
}

impl LinkLog {
    pub(super) fn new() -> Self {
        Self { began: Instant::now(), samples: Mutex::default() }
    }

    /// Samples the links until routing stops.
    pub(super) async fn keep(&self, routing: &RoutingHandle) {
        let mut changes = routing.state_changes();
        while let Some(state) = routing.state().await {
            self.samples.lock().unwrap().add(self.now(), links_of(&state));
            let earliest = Instant::now() + MIN_SAMPLE_GAP;
            if timeout(SAMPLE_INTERVAL, changes.changed()).await.is_ok() {
                sleep_until(earliest).await;
                changes.mark_unchanged();
            }
        }
    }

    /// What has been sampled since `told`, which it moves on. `listed` are the report's neighbours.
    pub(super) fn tell(&self, told: &mut u32, listed: &[v1::Neighbor]) -> v1::LinkLog {
        let samples = self.samples.lock().unwrap();
        let listed = listed.iter().filter_map(|it| Some((it.address.parse().ok()?, it)));
        let mut qualities = BTreeMap::new();
        for (address, it) in listed {
            let percent =
                if it.up { (it.receive_quality * it.transmit_quality * 100.0) as u32 } else { 0 };
            qualities
                .entry(address)
                .and_modify(|best| *best = percent.max(*best))
                .or_insert(percent);
        }
        let log = samples.since(std::mem::replace(told, samples.last), &qualities);
        v1::LinkLog { age_seconds: self.now() - samples.last, ..log }
    }

    fn now(&self) -> u32 {
        self.began.elapsed().as_secs() as u32
    }
}

/// The best link to each neighbour, with the bytes that have been sent to it by any.
fn links_of(state: &RoutingState) -> BTreeMap<IpAddr, (Reading, u64)> {
    let mut neighbors = Vec::from_iter(&state.neighbors);
    neighbors.sort_by_key(|it| (!it.up, it.cost));
    let mut links = BTreeMap::new();
    for neighbor in neighbors {
        let (_, sent) = links.entry(neighbor.address.0).or_insert((Reading::of(neighbor), 0));
        *sent += state.data_bytes.by_link.get(&neighbor.link).unwrap_or(&0);
    }
    links
}

impl Reading {
    fn of(neighbor: &Neighbor) -> Self {
        if !neighbor.up {
            return Self::default();
        }
        let both_ways = |receive: f64| (receive * neighbor.transmit_quality * 100.0).round() as u8;
        let round_trip = neighbor.round_trip.unwrap_or_default().as_micros().div_ceil(1000);
        Self {
            is_up: true,
            quality: both_ways(neighbor.receive_quality),
            recent: both_ways(neighbor.recent_receive_quality),
            cost: (neighbor.cost.etx() * 100.0).round() as u16,
            round_trip_milliseconds: round_trip.try_into().unwrap_or(u16::MAX),
            rate_kilobits: (neighbor.rate.unwrap_or(0) / 1000).try_into().unwrap_or(u32::MAX),
            data_bytes: 0,
        }
    }
}

impl Samples {
    fn add(&mut self, now: u32, links: BTreeMap<IpAddr, (Reading, u64)>) {
        // A link that is down for less than a second must still leave its mark.
        let (start, end) = (self.last, now.max(self.last));
        let settled = self.known.iter().filter(|(_, it)| start >= it.first_seen + SETTLING_SECONDS);
        let close = |(&address, known): (&IpAddr, &Known)| {
            let sent = links.get(&address).map_or(0, |it| it.1);
            (address, Reading { data_bytes: sent.saturating_sub(known.sent), ..known.reading })
        };
        let closed: Box<[_]> = settled.map(close).collect();
        match self.intervals.back_mut() {
            Some(last) if last.links == closed && closed.iter().all(|it| it.1.data_bytes == 0) => {
                last.end = end;
            }
            _ => self.intervals.push_back(Interval { start, end, links: closed }),
        }
        self.last = end;
        self.forget_the_oldest();
        self.follow(end, links);
    }

    fn forget_the_oldest(&mut self) {
        let mut readings: usize = self.intervals.iter().map(|it| it.links.len()).sum();
        let is_old = |it: &mut Interval| it.end + KEPT_SECONDS < self.last;
        while let Some(old) =
            self.intervals.pop_front_if(|it| readings > MAX_READINGS || is_old(it))
        {
            readings -= old.links.len();
        }
    }

    fn follow(&mut self, now: u32, links: BTreeMap<IpAddr, (Reading, u64)>) {
        let gone = self.known.iter().filter(|(address, _)| !links.contains_key(address));
        let mut lost = Vec::from_iter(gone.map(|(&address, it)| (now - it.last_seen, address)));
        lost.sort_unstable();
        for (rank, (age, address)) in lost.into_iter().enumerate() {
            let known =
                self.known.remove(&address).filter(|_| rank < MAX_LOST && age < LOST_SECONDS);
            self.known
                .extend(known.map(|it| (address, Known { reading: Reading::default(), ..it })));
        }
        for (address, (reading, sent)) in links {
            let first_seen = self.known.get(&address).map_or(now, |it| it.first_seen);
            self.known.insert(address, Known { reading, sent, first_seen, last_seen: now });
        }
    }

    /// `qualities` are those that the controller will take for the links that have no span.
    fn since(&self, told: u32, qualities: &BTreeMap<IpAddr, u32>) -> v1::LinkLog {
        let oldest = self.intervals.front().map_or(self.last, |it| it.start);
        let from = told.max(oldest).max(self.last.saturating_sub(KEPT_SECONDS));
        let seconds = self.last - from;
        let shortest = MIN_SPAN_SECONDS.max(seconds / MAX_SPANS);
        let mut links = BTreeMap::<IpAddr, Vec<Sum>>::new();
        let is_news = |it: &&Interval| it.end > from || it.start >= from;
        for interval in self.intervals.iter().filter(is_news).filter(|_| seconds > 0) {
            let (start, end) = (interval.start.max(from) - from, interval.end - from);
            for (address, reading) in &interval.links {
                let sums = links.entry(*address).or_default();
                if !sums.last().is_some_and(|it| it.takes(start, end, reading, shortest)) {
                    sums.push(Sum::starting_at(start));
                }
                sums.last_mut().expect("there is one").add(end - start, reading);
            }
        }
        let too_new = qualities.keys().filter(|it| seconds > 0 && !links.contains_key(it));
        let too_new = too_new.map(|&it| to_bytes(it)).collect();
        links.retain(|address, sums| {
            !matches!((&sums[..], qualities.get(address)), ([only], Some(&now)) if only.is_plain(seconds, now))
        });
        let spans =
            links.iter().flat_map(|(address, sums)| sums.iter().map(|it| it.span(*address)));
        v1::LinkLog { seconds, age_seconds: 0, spans: spans.collect(), too_new }
    }
}

/// A span that is still growing.
struct Sum {
    span: LinkSpan,
    percent_seconds: u32,
}

impl Sum {
    fn starting_at(start_seconds: u32) -> Self {
        let span = LinkSpan { start_seconds, worst_percent: 100, ..LinkSpan::default() };
        Self { span, percent_seconds: 0 }
    }

    fn quality(&self) -> u32 {
        let LinkSpan { seconds, worst_percent, .. } = self.span;
        (self.percent_seconds + seconds / 2).checked_div(seconds).unwrap_or(worst_percent)
    }

    fn takes(&self, start: u32, end: u32, reading: &Reading, shortest: u32) -> bool {
        let LinkSpan { start_seconds, seconds, data_bytes, .. } = self.span;
        let rate = |bytes: u64, seconds: u32| (bytes / u64::from(seconds.max(1))).max(MIN_TRAFFIC);
        let rates = [rate(data_bytes, seconds), rate(reading.data_bytes, end - start)];
        let is_alike = self.quality().abs_diff(reading.quality.into()) < NEW_SPAN_AT
            && rates[0].max(rates[1]) < 8 * rates[0].min(rates[1]);
        start == start_seconds + seconds && (is_alike || seconds < shortest)
    }

    fn add(&mut self, seconds: u32, reading: &Reading) {
        let span = &mut self.span;
        self.percent_seconds += u32::from(reading.quality) * seconds;
        span.seconds += seconds;
        span.data_bytes += reading.data_bytes;
        span.worst_percent = span.worst_percent.min(reading.quality.min(reading.recent).into());
        if reading.is_up {
            (span.cost_percent, span.rate_kilobits) = (reading.cost.into(), reading.rate_kilobits);
            span.round_trip_milliseconds = reading.round_trip_milliseconds.into();
        } else {
            span.down_seconds += seconds;
        }
    }

    /// Whether the link's present quality says all that there is to say of so many seconds.
    fn is_plain(&self, seconds: u32, quality: u32) -> bool {
        let is_near = |percent: u32| percent.abs_diff(quality) < WORTH_TELLING;
        self.span.seconds == seconds
            && self.span.data_bytes < MIN_TRAFFIC * u64::from(seconds)
            && is_near(self.quality())
            && is_near(self.span.worst_percent)
    }

    fn span(&self, neighbor: IpAddr) -> LinkSpan {
        LinkSpan { neighbor: to_bytes(neighbor), quality_percent: self.quality(), ..self.span }
    }
}

fn to_bytes(address: IpAddr) -> Vec<u8> {
    destination::to_bytes(address, if address.is_ipv4() { 32 } else { 128 })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Samples of one link every five seconds, with the quality and the bytes so far at each time.
    fn sampled(until: u32, link: impl Fn(u32) -> Option<(u8, u64)>) -> Samples {
        let mut samples = Samples::default();
        for now in (0..=until).step_by(5) {
            let read = |(quality, sent)| {
                let reading =
                    Reading { is_up: quality > 0, quality, recent: quality, ..Reading::default() };
                (IpAddr::from([10, 77, 0, 2]), (reading, sent))
            };
            samples.add(now, link(now).map(read).into_iter().collect());
        }
        samples
    }

    fn log(samples: &Samples, since: u32) -> v1::LinkLog {
        let present = samples.known.iter().filter(|it| it.1.last_seen == samples.last);
        samples.since(
            since,
            &present.map(|(&address, it)| (address, it.reading.quality.into())).collect(),
        )
    }

    /// Each span's start, length, quality and worst.
    fn told(samples: &Samples, since: u32) -> Vec<[u32; 4]> {
        let figures =
            |it: LinkSpan| [it.start_seconds, it.seconds, it.quality_percent, it.worst_percent];
        log(samples, since).spans.into_iter().map(figures).collect()
    }

    #[test]
    fn a_steady_link_that_carries_only_reports_costs_nothing() {
        let samples = sampled(200, |now| Some((100, u64::from(now) * 20)));
        assert_eq!((told(&samples, 20), log(&samples, 20).seconds), (vec![], 180));
    }

    #[test]
    fn a_bad_minute_between_two_reports_is_told_with_its_time() {
        let samples =
            sampled(200, |now| Some((if (60..120).contains(&now) { 36 } else { 100 }, 0)));
        assert_eq!(told(&samples, 20), [[0, 40, 100, 100], [40, 60, 36, 36], [100, 80, 100, 100]]);
    }

    #[test]
    fn a_new_links_first_estimates_are_no_bad_spell() {
        let samples =
            sampled(60, |now| (now >= 20).then_some((if now == 20 { 30 } else { 100 }, 0)));
        assert_eq!(told(&samples, 0), [[30, 30, 100, 100]]);
        assert_eq!(log(&sampled(25, |now| (now >= 20).then_some((30, 0))), 0).too_new.len(), 1);
    }

    #[test]
    fn a_link_that_has_gone_is_down_for_an_hour() {
        let link = |now| (now < 100).then_some((100, 0));
        assert_eq!(log(&sampled(400, link), 220).spans[0].down_seconds, 180);
        assert_eq!(told(&sampled(4000, link), 3820), [[0; 4]; 0]);
    }

    #[test]
    fn a_wild_link_fills_neither_the_log_nor_the_report_and_loses_no_byte() {
        let samples = sampled(7200, |now| Some(((now * 37 % 100) as u8, u64::from(now) * 1000)));
        let log = log(&samples, 0);
        assert_eq!(log.seconds, KEPT_SECONDS);
        assert!(log.spans.len() <= 25 && samples.intervals.len() <= 362, "{log:?}");
        assert_eq!(log.spans.iter().map(|it| it.data_bytes).sum::<u64>(), 1_800_000);
    }
}
