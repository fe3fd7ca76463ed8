//! The protocol's timers. docs/protocol.md defines the terms.
//!
//! - **Safety.** A report is used for at most 30 s, and for at most 3 s after its neighbour's last
//!   frame. A node keeps its label, or stays in quarantine, until every report of it has gone.
//! - **Searches.** A search waits longer after each ring, for about 3 s in all. Other nodes remember
//!   each request for 2.5 s.
//! - **Routes.** A node repeats its report every 2 s for a fast flow, and every 13 s for a slow
//!   one. A route goes dormant after 3 s with no data, and is remembered for a minute.
//! - **Proactive mode.** A node sends an update when its route changes, and all of them every two
//!   minutes. A hint lapses when four have been missed.
//! - **Mixed meshes.** Beside agents of the first release, a proactive destination announces itself
//!   every 5 s, and no route goes dormant.
//! - **Links.** Every node sends a hello every 4 s, and beacons in between while it carries a flow.
//!   A neighbour in use that falls silent is probed. A radio's counters are read every 25 ms while
//!   it carries a fast flow. A new delay or rate counts once it has lasted for about ten seconds.
//! - **Claims.** An owner asks about a destination at most once a minute.
//!
//! Only the first group bears on loops, and every node must agree on it. The engines for study keep
//! their papers' timers in their own modules.

use std::time::Duration;

use crate::time::ms;

// Safety

/// A neighbour's reports are dropped after this long with no authentic frame from it.
pub const HOLD_TIME: Duration = ms(3000);
/// The longest that a frame may take, from one engine to the next.
pub const FRAME_DELAY: Duration = ms(1000);
/// The longest that a host may go on forwarding by a route after the router's deadline.
pub const FORWARDING_LAG: Duration = ms(1000);
/// The longest that a report lives, unless a new entry for its destination renews it.
pub(crate) const REPORT_LIFETIME: Duration = ms(30_000);
/// How long after our last frame a neighbour may still forward to us.
const LAST_USE: Duration = HOLD_TIME.saturating_add(FRAME_DELAY).saturating_add(FORWARDING_LAG);
/// How long a node that starts without its labels relays only for neighbours that have greeted it.
pub(crate) const QUARANTINE: Duration = despite_drift(LAST_USE);
/// How long a label is kept after it was last advertised.
pub(crate) const LABEL_LIFETIME: Duration = despite_drift(REPORT_LIFETIME.saturating_add(LAST_USE));

/// Lengthens a span, since two clocks may differ by 2%.
const fn despite_drift(span: Duration) -> Duration {
    ms(span.as_millis() as u64 * 102 / 100)
}

// The age of frames

/// The longest round trip that a link may have. A frame's age is known only to within the round
/// trip that anchored its clock, and two ticks of that clock.
pub const MAX_ROUND_TRIP: Duration = FRAME_DELAY.saturating_sub(ms(70));
/// How often a neighbour's clock is anchored to ours. Whoever delays every frame can hide only as
/// much delay as the two clocks drift apart in this time.
pub(crate) const ANCHOR_RENEWAL: Duration = ms(600_000);
/// No frame is accepted by an anchor older than this.
pub(crate) const ANCHOR_LIFETIME: Duration = ms(900_000);
/// A clock is anchored again when all its frames have seemed late for this long.
pub(crate) const LATENESS_BEFORE_RENEWAL: Duration = ms(5000);

// Searches

/// How long a search waits after it has asked the neighbours. A slow channel lengthens this wait
/// and the next three.
pub(crate) const NEIGHBORS_WAIT: Duration = ms(40);
/// How long a search waits after it has asked within two hops.
pub(crate) const TWO_HOPS_WAIT: Duration = ms(60);
/// How long a search waits after its first flood.
pub(crate) const FLOOD_WAIT: Duration = ms(250);
/// How long a search waits after each retry.
pub(crate) const RETRY_WAITS: [Duration; 4] = [ms(400), ms(500), ms(700), ms(1000)];
/// The last retry also goes by unicast to a neighbour that has sent no routing for this long.
pub(crate) const UNHEARD_AFTER: Duration = ms(1000);
/// So does every retry that has to wait this long, since few of those fit in a packet's wait.
pub(crate) const LONG_RETRY_WAIT: Duration = ms(2000);
/// After a failed search, packets are refused for this long without a new one.
pub(crate) const HOLD_DOWN: Duration = ms(1000);
/// How long packets may wait for a route: longer than any search, quarantine included.
pub(crate) const MAX_PACKET_WAIT: Duration = ms(10_000);
/// How long another node's request is kept: longer than any ring waits, and than copies of one flood
/// lie apart.
pub(crate) const REQUEST_LIFETIME: Duration = ms(2500);
/// How long a relayed request stands in for those of other origins.
pub(crate) const AGGREGATION_WINDOW: Duration = ms(100);
/// The longest random wait before a flood is passed on.
pub(crate) const RELAY_JITTER: Duration = ms(3);
/// A flood waits this long for each transmission that its last link wastes, so that it gets
/// everywhere first by the cheapest way.
pub(crate) const DELAY_PER_LOSS: Duration = ms(10);
/// The longest that a lossy link delays a flood.
pub(crate) const MAX_RELAY_DELAY: Duration = ms(80);
/// In a crowd, a node waits a random time up to this, plus a quarter of the RTT, before it acts on
/// a request.
pub(crate) const CONTENTION_WINDOW: Duration = ms(10);
/// The least time between two retractions of one destination.
pub(crate) const RETRACTION_GAP: Duration = ms(100);
/// The least time between two requests for a new epoch of one destination.
pub(crate) const EPOCH_REQUEST_GAP: Duration = ms(1000);

// Routes

/// A route that carried data within this time is active.
pub(crate) const ACTIVE_FOR: Duration = ms(3000);
/// An on-demand route that we have answered with is kept for this long.
pub(crate) const IDLE_LIFETIME: Duration = ms(15_000);
/// An on-demand route that carried data is remembered for this long.
pub(crate) const DORMANT_LIFETIME: Duration = ms(60_000);
/// A hint that a wake has failed on is passed over for this long.
pub(crate) const DOUBT_TIME: Duration = ms(10_000);
/// After this long with no data, the next packet starts a flow.
pub(crate) const FLOW_GAP: Duration = ms(25_000);
/// How often a node repeats its report for a route with a fast flow.
pub(crate) const REFRESH_INTERVAL: Duration = ms(2000);
/// How often a node repeats its reports for routes with slow flows. Two fit in a report's lifetime.
pub(crate) const SLOW_REFRESH_INTERVAL: Duration = ms(13_000);
/// A fast flow's successor is stale at this age, which is after three lost refreshes.
pub(crate) const STALE_SUCCESSOR_AGE: Duration = ms(7000);
/// The longest random wait before a repaired or much shorter route is advertised.
pub(crate) const TRIGGERED_UPDATE_JITTER: Duration = ms(1);
/// In a crowd, a shortcut waits a random time up to this, plus twice the RTT. Others may offer the
/// same one, and the first to do so spares the rest.
pub(crate) const SHORTCUT_JITTER: Duration = ms(300);
/// A source on a detour looks for the shorter path after this, then after twice this, and so on.
pub(crate) const FIRST_DETOUR_SEARCH: Duration = ms(8000);
/// A drained node passes a flood on so much later, which lets the copies from other ways win.
pub(crate) const DRAINED_RELAY_DELAY: Duration = ms(100);
/// How often a source whose path crosses a drained node looks for another.
pub(crate) const DRAINED_SEARCH_GAP: Duration = ms(30_000);

// Proactive mode

/// How often a node sends updates for all its proactive routes, changed or not.
pub(crate) const UPDATE_PERIOD: Duration = ms(120_000);
/// How long a hint lasts. It survives three lost updates.
pub(crate) const HINT_LIFETIME: Duration = ms(490_000);
/// How long a node keeps the label of its last update: longer than any hint that came of it.
pub(crate) const UPDATE_LABEL_LIFETIME: Duration =
    despite_drift(HINT_LIFETIME.saturating_add(FRAME_DELAY));
/// How long after an update that told of a change it is repeated.
pub(crate) const UPDATE_REPEAT_DELAY: Duration = ms(2000);
/// The longest random wait before an update that tells only of a new cost.
pub(crate) const COST_UPDATE_JITTER: Duration = ms(500);
/// In a crowd, the least time between updates that tell of nothing urgent.
pub(crate) const CROWD_UPDATE_GAP: Duration = ms(40_000);
/// In a crowd, the longest random wait before a new mode is passed on. It lets news share a frame.
pub(crate) const CROWD_NEWS_JITTER: Duration = ms(200);
/// A node in a crowd takes its neighbours to be moving if links come or go more often than this.
pub(crate) const LINK_CHANGE_GAP: Duration = ms(15_000);
/// How long a node that has lost its route waits, for its neighbours to take back the routes that
/// led through it, before it asks for a new epoch.
pub(crate) const RENEWAL_DELAY: Duration = ms(200);
/// The least time between a destination's new epochs, after the first few.
pub(crate) const RENEWAL_GAP: Duration = ms(5000);
/// How long a destination counts as proactive once there is no route to it.
pub(crate) const UNREACHABLE_LINGER: Duration = ms(5000);
/// How long a proactive node waits for an introduction before it searches, besides the RTT. Data
/// that the kernel forwards can arrive that much ahead of its introduction.
pub(crate) const INTRODUCTION_WAIT: Duration = ms(20);

// Mixed meshes

/// How long a mesh counts as mixed after a node last had a neighbour of the first release.
pub(crate) const MIXED_FOR: Duration = ms(60_000);
/// How often such a node floods its notice.
pub(crate) const NOTICE_PERIOD: Duration = ms(15_000);
/// How long beacons follow an advertisement. It outlasts the routes that an advertisement can give
/// rise to.
pub(crate) const KEEP_ALIVE_FOR: Duration = IDLE_LIFETIME.saturating_add(ms(1000));
/// In a crowd, beacons keep an on-demand report only until data would have come for it.
pub(crate) const CROWD_KEEP_ALIVE_FOR: Duration = ms(2500);
/// How often a proactive destination announces itself.
pub(crate) const ANNOUNCEMENT_PERIOD: Duration = ms(5000);
/// How long a destination counts as proactive. It survives two lost announcements.
pub(crate) const PROACTIVE_LIFETIME: Duration = ms(17_500);
/// How long a node waits for its successors' copies of an announcement before it passes on
/// another's.
pub(crate) const SETTLING_TIME: Duration = ms(200);
/// An idle route stays this long after the mode ends, so that late copies do not revive it.
pub(crate) const PROACTIVE_LINGER: Duration = ms(2000);

// Links: the handshake

/// The first wait between two challenges to one node. It doubles with each challenge.
pub(crate) const MIN_CHALLENGE_INTERVAL: Duration = ms(100);
/// The longest wait between two challenges to a node that is still heard.
pub(crate) const MAX_CHALLENGE_INTERVAL: Duration = ms(3200);
/// How long an unfinished handshake is kept after its last challenge.
pub(crate) const HANDSHAKE_LIFETIME: Duration = ms(10_000);

// Links: hellos and beacons

/// How often an interface sends a hello.
pub(crate) const HELLO_INTERVAL: Duration = ms(4000);
/// How often it does so in a crowd.
pub(crate) const CROWD_HELLO_INTERVAL: Duration = ms(6000);
/// The longest random wait before an interface's first hello.
pub(crate) const FIRST_HELLO_JITTER: Duration = ms(20);
/// The interval of a new interface's first hellos, which tell the neighbours what it has measured.
pub(crate) const FIRST_HELLO_INTERVAL: Duration = ms(1200);
/// The interval of a new interface's beacons.
pub(crate) const FIRST_BEACON_INTERVAL: Duration = ms(250);
/// How long a new interface sends beacons, by which its links are measured.
pub(crate) const FIRST_BEACONS_FOR: Duration = ms(5000);
/// A node in quarantine asks a neighbour for a greeting at most this often.
pub(crate) const GREETING_GAP: Duration = ms(100);
/// How long we send beacons for a new neighbour, which needs a few samples of the link.
pub(crate) const NEW_NEIGHBOR_BEACONS_FOR: Duration = ms(6000);
/// The gap between beacons for a slow flow. One fits before a neighbour starts to probe.
pub(crate) const QUIET_KEEP_ALIVE_INTERVAL: Duration = ms(1850);
/// The gap between beacons where idle routes rely on them. Three fit in a hold time.
pub(crate) const KEEP_ALIVE_INTERVAL: Duration = ms(950);
/// The longest gap between beacons that a fast flow asks for.
pub(crate) const MAX_BEACON_INTERVAL: Duration = ms(500);
/// The shortest gap between beacons that a neighbour can ask for.
pub(crate) const MIN_BEACON_INTERVAL: Duration = ms(50);
/// How long one probe keeps beacons coming.
pub(crate) const BEACON_LEASE: Duration = ms(3000);
/// How late a beacon may be, besides the RTT, before it counts as missed.
pub(crate) const BEACON_SLACK: Duration = ms(25);

// Links: probes

/// How long a successor may be silent. It leaves a second for probes to save its reports.
pub(crate) const SUCCESSOR_TIMEOUT: Duration = HOLD_TIME.saturating_sub(ms(1000));
/// How long an acknowledgement shows that unicast works on a link in use.
pub(crate) const CONFIRMED_FOR: Duration = ms(2000);
/// The same, for a link that carries no fast flow.
pub(crate) const SLOW_CONFIRMED_FOR: Duration = ms(10_000);
/// How long a link counts as carrying a flow after one of its packets.
pub(crate) const FLOWING_FOR: Duration = ms(2000);
/// A probe that follows another within this time shows that our answer was lost.
pub(crate) const REPEATED_PROBE_WITHIN: Duration = ms(500);
/// The longest that probes may go unanswered. A long link that has died one way looks lossy, and
/// would otherwise be probed for most of a minute while it swallows its routes' packets.
pub(crate) const MAX_PROBING_TIME: Duration = ms(8000);
/// The least gap between probes on a link that carries a fast flow.
pub(crate) const BUSY_PROBE_INTERVAL: Duration = ms(30);
/// The least gap between probes on a link that carries a slow flow.
pub(crate) const SLOW_PROBE_INTERVAL: Duration = ms(80);
/// The least gap between probes on any other link.
pub(crate) const IDLE_PROBE_INTERVAL: Duration = ms(200);
/// With feedback, a probe whose fate is still unknown after this has expired in a queue.
pub(crate) const FEEDBACK_TIMEOUT: Duration = ms(500);
/// After a failed unicast, whatever collided is given this long to finish, plus half the RTT.
pub(crate) const FAILURE_BACKOFF: Duration = ms(50);
/// A link that is back within this time should not have been given up.
pub(crate) const FALSE_ALARM_WITHIN: Duration = ms(1500);
/// How long a false alarm slows the probes of its link.
pub(crate) const LINK_FALSE_ALARM_MEMORY: Duration = ms(30_000);
/// How long a false alarm makes every link of its interface need more failures to go down.
pub(crate) const CHANNEL_FALSE_ALARM_MEMORY: Duration = ms(10_000);
/// When a busy link that was given up is probed again, even if it is not heard.
pub(crate) const REPROBE_DELAYS: [Duration; 2] = [ms(200), ms(700)];
/// How often a link that is down is probed while it is heard.
pub(crate) const REVIVAL_INTERVAL: Duration = ms(500);
/// How long a neighbour is remembered once its link is down and it is silent.
pub(crate) const NEIGHBOR_LIFETIME: Duration = ms(60_000);
/// The longest round trip that is believed.
pub(crate) const MAX_RTT: Duration = ms(1000);

// Links: delay and rate

/// The least time between two samples of a link's delay or rate. A link is probed this often while
/// its samples disagree with its cost.
pub(crate) const SAMPLE_INTERVAL: Duration = ms(1500);
/// For so long an idle new link is not probed for its speed. By then a crowd is known for one.
pub(crate) const NEW_LINK_FOR: Duration = ms(4000);
/// How often a radio link that seems slow is probed until that is sure. Rate control learns only
/// from unicasts.
pub(crate) const RATE_PROBE_INTERVAL: Duration = ms(150);
/// How often a slow link is probed while its node carries flows, to see whether it still is.
pub(crate) const SLOW_LINK_PROBE_INTERVAL: Duration = ms(5000);
/// How long a link counts as full after the host has paced its data.
pub(crate) const PACED_FOR: Duration = ms(5000);

// Links: the radio

/// How soon after data, and how often during a fast flow, a station's counters are read.
pub(crate) const STATION_POLL_INTERVAL: Duration = ms(25);
/// How long after its last packet a fast flow keeps them read.
pub(crate) const STATION_POLL_FOR: Duration = ms(300);
/// The least time between the doubts that they raise, after the first few.
pub(crate) const STATION_DOUBT_GAP: Duration = ms(1000);
/// Outside a crowd, the wait after a probe that the radio could not deliver, besides the RTT.
pub(crate) const FAILED_PROBE_INTERVAL: Duration = ms(10);

// Claims

/// How long a first claim waits, to keep out of the way of the data that prompted it.
pub(crate) const FIRST_CLAIM_DELAY: Duration = ms(1000);
/// The longest random wait before a claim is passed on.
pub(crate) const CLAIM_JITTER: Duration = ms(20);
/// The least time between an owner's claims that ask other owners to speak.
pub(crate) const CLAIM_GAP: Duration = ms(60_000);
/// The least time between an owner's claims that answer another's.
pub(crate) const CLAIM_REPLY_GAP: Duration = ms(5000);
/// How long a claim is kept. Claims this close together were made by nodes that run at the same
/// time.
pub(crate) const CLAIM_LIFETIME: Duration = ms(15_000);
/// How long a conflict stands. It survives one lost round of claims.
pub(crate) const CONFLICT_LIFETIME: Duration = ms(150_000);
/// Two owners whose times in the mesh differ by less than this came together.
pub(crate) const TENURE_TIE: Duration = ms(1000);
/// For so long a node takes itself for the newcomer, if the other owner does not give its tenure.
pub(crate) const NEWCOMER_FOR: Duration = ms(60_000);
/// How long the claims of both owners take to cross the mesh.
pub(crate) const SETTLE_CONFLICT_DELAY: Duration = ms(500);
/// At a start, how long a node waits for the owner of a destination that it has yielded before.
pub(crate) const PROBATION: Duration = ms(8000);

// Names

/// How long the reports that answer a query about a multicast group are waited for.
pub(crate) const REPORT_WAIT: Duration = ms(1500);
/// The longest that a sender to a group goes without a query.
pub(crate) const MAX_QUERY_INTERVAL: Duration = ms(60_000);
/// A group is forgotten this long after the last query of a node that had packets for it.
pub(crate) const GROUP_LIFETIME: Duration = ms(75_000);
/// Queries about one group that come this close together count as one.
pub(crate) const QUERIES_MERGE_WITHIN: Duration = ms(250);
/// A node that has no way to a listener asks no sooner than this after the last query.
pub(crate) const MIN_QUERY_GAP: Duration = ms(750);
/// How long a packet waits for that round before it is flooded, besides four round trips.
pub(crate) const STRANDED_WAIT: Duration = ms(150);
/// A query or a report is broadcast again after this long.
pub(crate) const REPORT_REPEAT: Duration = ms(80);
/// A report waits this long for each hop that its link costs beyond the first.
pub(crate) const REPORT_DELAY_PER_HOP: Duration = ms(8);
/// The waits before a new neighbour is told of the groups. Its end of the link may come up a hello later.
pub(crate) const SUMMARY_WAITS: [Duration; 3] = [ms(400), ms(1000), ms(3500)];
/// The longest random wait before a multicast packet, a query or a report is passed on.
pub(crate) const MULTICAST_JITTER: Duration = ms(4);
pub(crate) const CROWD_FLOOD_JITTER: Duration = ms(20);
/// How long a node listens for its neighbours to pass a flooded packet on, besides two round trips.
pub(crate) const OVERHEARING_WAIT: Duration = ms(50);
/// For so long a group's first packets are kept, for listeners that have yet to report.
pub(crate) const FIRST_PACKETS_KEPT: Duration = ms(2000);
/// How often a link that carries copies for listeners is probed, and one that has a fast stream of them.
pub(crate) const COPY_PROBE_GAP: Duration = ms(2000);
pub(crate) const FAST_COPY_PROBE_GAP: Duration = ms(400);
/// A copy is kept this long at most, in case its link turns out to be broken.
pub(crate) const UNCONFIRMED_KEPT: Duration = ms(8000);
/// How long a node remembers a multicast packet or a query.
pub(crate) const MULTICAST_MEMORY: Duration = ms(20_000);

/// How long each try of a look-up waits for an answer. The answer to an earlier try still counts.
pub(crate) const QUERY_WAITS: [Duration; 3] = [ms(300), ms(700), ms(1500)];
/// How long a relay remembers a query, and the way back for its answer.
pub(crate) const QUERY_LIFETIME: Duration = ms(10_000);
/// The longest random wait before a query or a notice is passed on.
pub(crate) const NAME_FLOOD_JITTER: Duration = ms(10);
/// How long a notice waits, so that links that come up together all carry it.
pub(crate) const NAME_NOTICE_DELAY: Duration = ms(1000);
/// How long a name that was found is cached, and one that was not.
pub(crate) const NAME_LIFETIME: Duration = ms(300_000);
pub(crate) const MISS_LIFETIME: Duration = ms(30_000);
