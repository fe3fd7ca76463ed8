// Written from the Rust types by `UPDATE_DOCS=1 cargo test --workspace typescript`.

export type Session = { controller: string, role: string, notice: string | null, advertise: string,
/**
 * What the controller gives to nodes that join.
 */
gives_addresses: boolean, gives_lans: boolean, holds_key: boolean,
/**
 * The settings that can be pushed to a node.
 */
tunable: Array<string>,
/**
 * The kinds of line in the event log, and in the audit log.
 */
log_kinds: Array<string>, audit_kinds: Array<string>, street_map: Tiles | null, };

export type Summary = {
/**
 * Nodes that have joined.
 */
nodes_enrolled: number,
/**
 * Nodes in touch with the controller.
 */
nodes_online: number,
/**
 * Discoveries in the last ten minutes.
 */
discoveries: number,
/**
 * The mean wait of those that met no trouble. Absent if there was none.
 */
discovery_wait_milliseconds: number | null,
/**
 * Repairs in the last ten minutes.
 */
repairs: number,
/**
 * Signalling, with its Ethernet headers.
 */
signalling_bytes_per_second: number,
/**
 * Data, counted at each hop. It includes reports to the controller.
 */
data_bytes_per_second: number, };

export type Card = {
/**
 * Its mesh addresses, each with its range.
 */
addresses: Array<string>,
/**
 * The networks behind it.
 */
lans: Array<string>,
/**
 * Whether it offers a way to the Internet.
 */
gateway: boolean,
/**
 * Whether that way works now.
 */
has_uplink: boolean,
/**
 * Whether its protocol lacks a proactive mode.
 */
on_demand_only: boolean,
/**
 * What it says is wrong.
 */
warnings: Array<string>,
/**
 * When it was missed, or else the controller started, in seconds since 1970.
 */
offline_since: number | null, name: string,
/**
 * Its first mesh address, such as "10.77.0.4".
 */
address: string, online: boolean,
/**
 * In effect, as the node last reported.
 */
mode: string,
/**
 * What the controller wants.
 */
desired_mode: string,
/**
 * Whether the node has yet to confirm the last change.
 */
pending: boolean,
/**
 * Whether a mode set on the node itself stands in for desired_mode.
 */
overridden: boolean, labels: { [key in string]: string }, protocol: string, version: string,
/**
 * Since its last report; absent if this run of the controller has had none.
 */
last_seen_seconds: number | null,
/**
 * The settings that the controller wants, and those of them in effect.
 */
desired_settings: { [key in string]: string }, applied_settings: { [key in string]: string },
/**
 * Why the node gave the desired settings up, if it did.
 */
settings_refusal: string,
/**
 * Why the node is in its mode, as a sentence for people.
 */
mode_reason: string,
/**
 * Those of its addresses and LANs that have a mode of their own, or are in
 * another mode than its first address.
 */
destinations: Array<DestinationMode>,
/**
 * In effect, as the node last reported.
 */
drained: boolean,
/**
 * The names that older lines of the logs know it by, and until when it had
 * each, in seconds since 1970.
 */
former_names: { [key in string]: number },
/**
 * Absent while it is online, or has yet to be missed.
 */
outage: Outage | null, };

export type Link = {
/**
 * Their names, in order.
 */
ends: [string, string],
/**
 * Whether an end is online, and every end that is says that the link works.
 */
up: boolean,
/**
 * The higher of the ends' costs.
 */
cost: number,
/**
 * Whether an end is offline.
 */
stale: boolean,
/**
 * If so, how long it has been silent, or the controller has been running.
 */
age_seconds: number,
/**
 * When an end fell silent or else the link was lost, in seconds since 1970.
 */
since: number | null,
/**
 * The chance that a broadcast gets there and another back, by the more doubtful end.
 */
quality: number,
/**
 * The data sent from each end. Nodes tell of it only while a dashboard is open.
 */
data_bytes_per_second: [number, number], };

export type Alert = {
/**
 * The id of the event that opened it.
 */
id: number,
/**
 * "offline", "partition", "no-gateway", "uplink-down", "bad-link", "flapping-link",
 * "duplicate-address", "overhead-spike", "not-applied", "traffic-blocked" or
 * "cloned-node"; more may come. It follows an outage that changes.
 */
kind: string, since: number,
/**
 * All that it is about, the likeliest cause first.
 */
nodes: Array<string>, text: string,
/**
 * Its kind when it opened.
 */
opened_as: string,
/**
 * Who has acknowledged it, as in Event.actor. Empty if nobody has.
 */
acknowledged_by: string,
/**
 * When the silence that covers it ends, if one does.
 */
silenced_until: number | null, };

export type Stage = {
/**
 * The links that are cut, each with its ends in order.
 */
cut_links: Array<[string, string]>,
/**
 * The names of the nodes that are stopped.
 */
stopped_nodes: Array<string>,
/**
 * The flows, each as a source and its target.
 */
flows: Array<[string, string]>, };

export type Detail = { status: NodeStatus, counters: Counters, uptime_seconds: number, pending_requests: Array<PendingRequest>, };

export type NodeStatus = { name: string,
/**
 * With the length of their range, such as "10.77.0.4/16".
 */
addresses: Array<string>, interfaces: Array<string>, labels: { [key in string]: string }, version: string, protocol: string, forwarding: string,
/**
 * In effect now, for its first address and whatever `destinations` leaves out.
 */
mode: string,
/**
 * What the node was last told, by the controller or on the node itself.
 */
desired_mode: string,
/**
 * Whether desired_mode was set on the node, after the controller's last change.
 */
overridden: boolean,
/**
 * The DesiredState.revision that the node has stored and applied; 0 for none.
 */
applied_revision: number,
/**
 * A node that started without its labels relays, for a few seconds, only for the neighbours that know it.
 */
quarantined: boolean,
/**
 * What an operator should look at, one sentence each.
 */
warnings: Array<string>,
/**
 * Whether its protocol lacks a proactive mode.
 */
on_demand_only: boolean,
/**
 * Why the node is in its mode, as a sentence for people.
 */
mode_reason: string,
/**
 * The LANs behind it, such as "10.78.4.0/24".
 */
lans: Array<string>,
/**
 * As a gateway: the ways out that work now, "ipv4" and "ipv6".
 */
uplinks: Array<string>,
/**
 * As a client: its gateway's address, for "ipv4" and for "ipv6".
 */
gateways: { [key in string]: string },
/**
 * Of the mesh keys that it accepts. The first one signs.
 */
key_fingerprints: Array<string>,
/**
 * Destinations, its own or not, that two nodes claim.
 */
conflicts: Array<Conflict>,
/**
 * The settings from its controller that are in effect, by option name.
 */
settings: { [key in string]: string },
/**
 * The Configuration.revision that it has confirmed and stored.
 */
settings_revision: number,
/**
 * One that it tried and gave up, and why.
 */
refused_settings_revision: number, settings_refusal: string,
/**
 * The KeyChange.id that it last carried out since it started.
 */
key_change_id: number,
/**
 * Whether it runs with --gateway, and so is always proactive.
 */
gateway: boolean,
/**
 * Those of its addresses and LANs that have been given a mode of their own, or
 * are in another mode than its first address.
 */
destinations: Array<DestinationMode>,
/**
 * Whether each of its destinations can have a mode of its own. Such a node also
 * charges its signalling to destinations.
 */
destination_modes: boolean,
/**
 * Those of the warnings whose cause keeps packets from crossing the node.
 */
faults: Array<string>,
/**
 * Whether it relays only where there is no other way.
 */
drained: boolean,
/**
 * Whether it is still waiting for its addresses or its key, and so routes nothing.
 */
joining: boolean,
/**
 * Whether it can fetch a mesh key that it has missed, follow a controller that
 * moves, and keep its identity under another name.
 */
can_rejoin: boolean,
/**
 * Where its controller has said that it can be dialled.
 */
controller_addresses: Array<string>,
/**
 * Such as "school.mesh.internal". Empty if its name has no letter or digit.
 */
dns_name: string,
/**
 * The multicast groups that it carries, as prefixes.
 */
multicast: Array<string>,
/**
 * Those that a program or a host on its LANs listens to.
 */
joined_groups: Array<string>,
/**
 * Some groups whose packets it has dropped, since it does not carry them.
 */
unnamed_groups: Array<string>, };

export type Conflict = {
/**
 * A prefix, such as "10.77.0.4/32".
 */
destination: string, claimants: Array<Claimant>,
/**
 * Whether this node is the one that came later, and has given the destination up.
 */
stood_down: boolean, };

export type Claimant = { name: string,
/**
 * Of its first interface, since clones share a name too.
 */
mac: string, };

export type Counters = { signalling_frames_sent: number,
/**
 * Ethernet headers included.
 */
signalling_bytes_sent: number, signalling_frames_received: number, signalling_bytes_received: number,
/**
 * Sums to signalling_bytes_sent. The kinds are "hello", "probe",
 * "handshake", "request", "reply", "proactive", "error", "claim", "name" and
 * "multicast"; more may come.
 */
signalling_bytes_by_kind: { [key in string]: number },
/**
 * Signalling frames, by reason.
 */
frames_dropped: { [key in string]: number },
/**
 * Data packets, by reason.
 */
packets_dropped: { [key in string]: number },
/**
 * Data packets that the agent itself sent to a next hop, not the kernel. A run of
 * segments that has yet to be split counts once.
 */
packets_forwarded: number,
/**
 * Searches for a route that the node did not have.
 */
discoveries: number,
/**
 * Searches for a route that broke.
 */
repairs: number,
/**
 * Searches of either kind that found nothing.
 */
searches_failed: number,
/**
 * Links given up.
 */
links_lost: number,
/**
 * What the node and its controller said to each other, with TLS but
 * without the headers of TCP and IP. It is no part of the signalling.
 */
management_bytes_sent: number, management_bytes_received: number,
/**
 * How long discoveries that succeeded kept their first packets waiting.
 */
discovery_wait_microseconds: number,
/**
 * Data sent to next hops, the node's own and what it relays, with Ethernet
 * headers. While the kernel forwards, it is partly an estimate.
 */
data_bytes_sent: number,
/**
 * Dormant routes that were woken.
 */
wakes: number,
/**
 * Other nodes' route requests that were ignored, for being over a limit.
 */
requests_ignored: number,
/**
 * The multicast groups that it has carried, or has lately heard of. A report
 * to a controller has only the former.
 */
groups: Array<GroupCounters>, };

export type PendingRequest = {
/**
 * A prefix, such as "10.77.0.4/32".
 */
destination: string, packets: number,
/**
 * By the first of them.
 */
waited_milliseconds: number, };

export type Neighbor = {
/**
 * Its first mesh address, such as "10.77.0.4".
 */
address: string,
/**
 * Our interface that hears it.
 */
interface: string, mac: string,
/**
 * Whether the link works both ways now.
 */
up: boolean,
/**
 * Expected transmissions for a packet (ETX), times the interface's base cost,
 * plus what a low rate and a long delay add: 1 on a perfect, fast link.
 */
cost: number,
/**
 * The share of its broadcasts that we hear, 0 to 1.
 */
receive_quality: number,
/**
 * The share of our broadcasts that it hears, 0 to 1.
 */
transmit_quality: number,
/**
 * The shortest of the last few round trips, rounded up. Agents of the first
 * release give none of these three.
 */
round_trip_milliseconds: number | null,
/**
 * The throughput to it, if that is set or known. A radio's is an estimate.
 */
rate_kilobits: number | null,
/**
 * The strength of its signal, on a radio.
 */
signal_dbm: number | null, };

export type NamedRoute = {
/**
 * The node that has the route.
 */
node: string,
/**
 * The node that has the destination, if one is enrolled.
 */
owner: string | null,
/**
 * A prefix, such as "10.77.0.4/32".
 */
destination: string,
/**
 * The successors' addresses.
 */
next_hops: Array<string>,
/**
 * The sum of link costs on the best path.
 */
distance: number, mode: string,
/**
 * Whether it carried data in the last few seconds.
 */
active: boolean,
/**
 * Whether the kernel forwards by it, rather than the agent.
 */
offloaded: boolean,
/**
 * Whether it is only remembered. Its first packet checks each link on the
 * way, and needs no discovery.
 */
dormant: boolean, };

export type Destination = {
/**
 * The node that has it.
 */
node: string,
/**
 * In effect.
 */
mode: string,
/**
 * Whether the controller chooses its mode, rather than only advising.
 */
automatic: boolean, advice: string, reason: string, figures: Figures | null,
/**
 * A prefix, such as "10.78.4.0/24".
 */
destination: string,
/**
 * Up to five minutes, since its mode last changed.
 */
usage: Usage | null,
/**
 * What that would have cost in the other mode. All of it is an estimate.
 */
other_mode: Usage | null, totals: Totals | null,
/**
 * Whether it stands for all of its node's destinations, which have one mode.
 */
whole_node: boolean, };

export type Figures = {
/**
 * Nodes that sent to it in the last two minutes.
 */
sources: number, flow_starts_per_minute: number, discoveries_per_minute: number,
/**
 * For one discovery, as last measured; 0 if none has been.
 */
wait_milliseconds: number,
/**
 * Estimates of bytes a second for the whole mesh, with waiting priced in.
 */
on_demand_cost: number, proactive_cost: number, };

export type Decision = { id: number,
/**
 * In seconds since 1970, as all times are.
 */
time: number, node: string, mode: string, reason: string,
/**
 * As they were then, if the policy made the switch. Otherwise they are 0.
 */
figures: Figures | null,
/**
 * Over the time that `after` covers.
 */
outcome: Outcome | null,
/**
 * As in Destination. Empty in the records of the first release.
 */
destination: string,
/**
 * "policy", "operator", "local-operator" or "node"; more may come.
 */
by: string,
/**
 * Absent until every node has reported that time. It never changes then.
 */
before: Usage | null,
/**
 * It grows for an hour, or until the next switch.
 */
after: Usage | null,
/**
 * "too-early", "better", "worse", "mixed", "same" or "unknown"; more may come.
 */
verdict: string,
/**
 * The verdict, as a sentence for people.
 */
verdict_text: string,
/**
 * Whether `after` and the verdict will change no more.
 */
settled: boolean,
/**
 * What the flows since would have cost in the old mode, less what they did cost.
 * The wait is for each first packet. Both are absent while they are not known.
 */
saved_bytes_per_second: number | null, saved_wait_milliseconds: number | null, };

export type Outcome = { seconds: number, flow_starts: number, discoveries: number, saved_bytes: number, saved_wait_seconds: number, };

export type Step = {
/**
 * The step's end, in seconds since 1970.
 */
time: number, bytes_per_second: { [key in string]: number },
/**
 * Whether the hellos of nodes that have yet to report are estimated.
 */
estimated: boolean, };

export type ModeChange = {
/**
 * In seconds since 1970.
 */
time: number,
/**
 * The node's name.
 */
node: string,
/**
 * The address or LAN that changed. Absent if all of the node's did.
 */
destination: string | null,
/**
 * The new mode.
 */
mode: string, };

export type Minute = {
/**
 * Its end.
 */
time: number, nodes_enrolled: number, nodes_online: number, nodes_proactive: number, signalling_bytes_by_kind: { [key in string]: number },
/**
 * Both directions.
 */
management_bytes: number, discoveries: number, discovery_wait_microseconds: number, repairs: number,
/**
 * Counted at each hop.
 */
data_bytes: number, };

export type Spender = {
/**
 * Its name.
 */
node: string,
/**
 * The kind of signalling on which it has spent most since it started.
 */
main_kind: string,
/**
 * Signalling, with its Ethernet headers.
 */
signalling_bytes_per_second: number,
/**
 * Data, counted at each hop. It includes reports to the controller.
 */
data_bytes_per_second: number, };

export type Reading = {
/**
 * Its name.
 */
node: string,
/**
 * The end of those seconds, in seconds since 1970.
 */
time: number,
/**
 * Signalling, with its Ethernet headers.
 */
signalling_bytes_per_second: number,
/**
 * Data, counted at each hop. It includes reports to the controller.
 */
data_bytes_per_second: number, };

export type Event = {
/**
 * Rises by one for each line of its log.
 */
id: number, time: number,
/**
 * Such as "alert-opened" or "token-revoked".
 */
kind: string,
/**
 * In the audit log: "local user 0", "key 1a2b3c4d", "token 5e6f7a8b" or
 * "browser 9c0d1e2f".
 */
actor: string,
/**
 * The nodes that it is about.
 */
nodes: Array<string>, text: string,
/**
 * For "alert-opened", "alert-worsened" and "alert-resolved".
 */
alert: Alert | null,
/**
 * Why nodes are offline, were offline, or restarted: "stopped", "crashed",
 * "rebooted", "cut-off" or "unknown"; more may come. Otherwise it is empty.
 */
cause: string, };

export type Token = { id: string, uses_left: number, used: number,
/**
 * In seconds since 1970. Absent if unknown, and if it never does.
 */
created: number | null, expires: number | null,
/**
 * A node that joined with it was removed, which ended its uses.
 */
voided: boolean, };

export type Key = { id: string,
/**
 * "api-key" or "browser".
 */
kind: string, name: string, role: string,
/**
 * As in Token.
 */
created: number | null, expires: number | null, };

export type NodeChange = { node: string,
/**
 * Such as "mode: auto -> proactive". Empty if the node is so already.
 */
differences: Array<string>,
/**
 * Whether the node has confirmed. The call waits a few seconds for that.
 */
applied: boolean,
/**
 * Why the node gave the settings up, if it has by now, or cannot have the mode.
 */
refusal: string, };

export type DestinationMode = {
/**
 * A prefix, such as "10.78.4.0/24".
 */
destination: string,
/**
 * In effect now.
 */
mode: string,
/**
 * Its own, or its node's if it inherits that.
 */
desired_mode: string, inherits: boolean,
/**
 * Whether desired_mode was set on the node, after the controller's last change.
 */
overridden: boolean,
/**
 * Why it is in its mode, as a sentence for people.
 */
reason: string,
/**
 * The DesiredState.revision for it that the node has applied; 0 for none.
 */
applied_revision: number,
/**
 * In a controller's list of nodes: whether the node has yet to confirm desired_mode.
 */
pending: boolean, };

export type Usage = { seconds: number, flows_per_minute: number,
/**
 * Finding, waking and keeping up its routes, with Ethernet headers.
 */
bytes_per_second: number,
/**
 * The mean wait of a first packet. Absent if that is not known.
 */
wait_milliseconds: number | null,
/**
 * These three are about breaks, losses and outages, and are no part of the above.
 */
repair_bytes: number, repair_wait_seconds: number, failed_searches: number,
/**
 * Whether the bytes are an estimate, rather than the sum of every node's count.
 */
estimated: boolean, };

export type UsageStep = {
/**
 * Its end, in seconds since 1970.
 */
time: number, mode: string, usage: Usage | null, };

export type Totals = {
/**
 * As in Usage.
 */
bytes: number, repair_bytes: number,
/**
 * Telling the mesh of its changes of mode.
 */
switch_bytes: number, flows: number, first_packets: number, wait_microseconds: number, failed_searches: number, };

export type Spending = {
/**
 * When those minutes end, in seconds since 1970, and how long they are.
 */
time: number, seconds: number,
/**
 * Usage.bytes_per_second, for all destinations together.
 */
destination_bytes_per_second: number,
/**
 * Repairs, retries, failed searches, and switches of mode.
 */
repair_bytes_per_second: number,
/**
 * Hellos, probes and whatever else is about no destination.
 */
upkeep_bytes_per_second: number,
/**
 * For destinations of no enrolled node, or from nodes that charge nothing.
 */
other_bytes_per_second: number,
/**
 * Usage.wait_milliseconds, for all first packets together.
 */
wait_milliseconds: number | null, first_packets: number,
/**
 * Online nodes that charge nothing, for their release or their protocol.
 */
nodes_not_charging: number,
/**
 * Since the controller started. With every Totals, they add up to all the
 * signalling that was reported to it.
 */
total_upkeep_bytes: number, total_other_bytes: number, };

export type SetDestinationModeResponse = { node: string,
/**
 * As a prefix.
 */
destination: string,
/**
 * False if the change is queued until the node is back.
 */
applied: boolean,
/**
 * In effect, as the node last reported.
 */
mode: string,
/**
 * Such as "mode of 10.78.4.0/24: inherit -> proactive". Empty if it was so.
 */
difference: string, };

export type GetRotationResponse = {
/**
 * Unspecified if none is under way.
 */
stage: string,
/**
 * The nodes that have yet to finish it.
 */
waiting_for: Array<string>,
/**
 * The addresses of neighbours that are not enrolled, and hold it up.
 */
strangers: Array<string>,
/**
 * Whether the controller keeps the mesh key, and gives it to nodes.
 */
holds_key: boolean,
/**
 * If so, and no change is under way: the nodes that last reported another key.
 */
outdated: Array<string>, };

export type ControllerAddress = {
/**
 * HOST:PORT.
 */
address: string,
/**
 * Whether it is the controller's --advertise, which new tokens carry.
 */
advertised: boolean,
/**
 * The nodes that have not said that they know it.
 */
unknown_to: Array<string>, };

export type Outage = {
/**
 * When it was missed, in seconds since 1970.
 */
since: number,
/**
 * As in Event.
 */
cause: string,
/**
 * The cause, for people.
 */
text: string,
/**
 * The ends of the link that it is cut off behind, if that is known.
 */
link: Array<string>, };

export type LinkRecord = {
/**
 * Its two ends, in order of name.
 */
nodes: Array<string>,
/**
 * When the step or the period begins, and how long it is.
 */
time: number, seconds: number,
/**
 * How much of that an end has reported, and for how much the link was down.
 */
reported_seconds: number, down_seconds: number,
/**
 * The chance that a broadcast gets there and another back, 0 to 1: the mean
 * and the lowest. It is 0 while the link is down.
 */
quality: number, worst_quality: number,
/**
 * The start of the first minute that had the lowest.
 */
worst_time: number,
/**
 * Means of the time that it was up, as in Neighbor. Absent if not known.
 */
cost: number | null, rate_kilobits: number | null, round_trip_milliseconds: number | null,
/**
 * The mean from each end, which is an estimate. Under 100 may count as 0, and
 * so does an end that reported nothing.
 */
data_bytes_per_second: Array<number>, };

export type NodeRecord = { node: string,
/**
 * When the step begins, and how long it is.
 */
time: number, seconds: number,
/**
 * For how much of it the controller ran, and for how much the node was offline.
 */
watched_seconds: number, offline_seconds: number,
/**
 * Why it was offline, as in Event and as was known then.
 */
cause: string,
/**
 * Whether it was a gateway, and for how long it had no uplink.
 */
is_gateway: boolean, no_uplink_seconds: number,
/**
 * The gateway that it used last. Empty if it had none.
 */
gateway: string,
/**
 * These three are absent if it reported none of the step.
 */
signalling_bytes_per_second: number | null, data_bytes_per_second: number | null, dropped_packets: number | null, };

export type GetPastTopologyResponse = {
/**
 * When the step begins, and how long it is. Both are 0 if none holds the time.
 */
time: number, seconds: number, nodes: Array<NodeRecord>, links: Array<LinkRecord>,
/**
 * When the history begins. Absent if it is empty.
 */
oldest: number | null, };

export type WeakPoint = {
/**
 * One node, or a link's two ends in order of name.
 */
nodes: Array<string>,
/**
 * How many other nodes would lose every gateway, and how many the controller.
 */
lose_gateway: number, lose_controller: number,
/**
 * Their names, if this one point was asked for.
 */
without_gateway: Array<string>, without_controller: Array<string>, };

export type Silence = { id: number,
/**
 * It covers alerts of these kinds about these nodes. An empty list covers any.
 */
kinds: Array<string>, nodes: Array<string>, until: number, comment: string,
/**
 * Who made it, as in Event.
 */
actor: string, };

export type Webhook = {
/**
 * Its place among the controller's --webhook options, from 1.
 */
number: number,
/**
 * "json", "slack", "discord", "ntfy" or "alertmanager"; more may come.
 */
form: string,
/**
 * The rest of its URL is often a secret.
 */
host: string,
/**
 * When it last took a post in this run of the controller.
 */
delivered: number | null,
/**
 * Since when it has taken no post, and why not the last. Absent while it works.
 */
failing_since: number | null, error: string,
/**
 * The alerts that it has refused for good in this run of the controller.
 */
dropped: number, };

export type Tiles = {
/**
 * Of a PMTiles file, or with `{z}`, `{x}` and `{y}` in it.
 */
url: string, is_file: boolean,
/**
 * Whether a server's tiles are vectors rather than pictures. A file says that itself.
 */
is_vector: boolean, attribution: string | null, };

export type Group = {
/**
 * Its address.
 */
group: string,
/**
 * The online nodes that listen to it, or whose LANs do.
 */
listeners: Array<string>,
/**
 * Those that sent to it between their last two reports.
 */
senders: Array<string>,
/**
 * Whether its packets go to every node.
 */
flooded: boolean,
/**
 * What its senders send.
 */
packets_per_second: number,
/**
 * What that costs the mesh, with each hop counted.
 */
bytes_per_second: number,
/**
 * The packets that were dropped for a limit, since each sender's agent started.
 */
packets_limited: number, };

export type GroupCounters = { group: string,
/**
 * The packets of the node and its LANs that it took into the mesh, and those
 * that it dropped for being over a limit.
 */
packets_sent: number, packets_limited: number,
/**
 * Other nodes' packets that it took for its listeners.
 */
packets_delivered: number,
/**
 * What it sent to neighbours, relayed packets and Ethernet headers included.
 */
frames_sent: number, bytes_sent: number,
/**
 * Whether a node has sent to it in about the last minute. Only then is the
 * rest known.
 */
has_sender: boolean,
/**
 * Whether it has so many listeners that its packets go to every node.
 */
flooded: boolean,
/**
 * The addresses of the other nodes that listen, unless it is flooded. A report
 * to a controller leaves them out.
 */
listeners: Array<string>, };
