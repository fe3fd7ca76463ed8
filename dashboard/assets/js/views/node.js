// What is wrong with this node?

import { call } from "../api.js";
import { age, capitalised, count, delay, moment, percent, sentence } from "../format.js";
import { html } from "../html.js";
import { go, href, param } from "../location.js";
import { NONE, useMesh, useOwners, useSections } from "../mesh.js";
import { ActionButton } from "../parts/action.js";
import { AlertList } from "../parts/alerts.js";
import { Card, Empty, Facts, Heading } from "../parts/frame.js";
import { LinkHistory, NodeHistory } from "../parts/history.js";
import { DrainButton, IdentityEditor } from "../parts/identity.js";
import { LabelEditor } from "../parts/labels.js";
import { LogTable } from "../parts/log.js";
import { DestinationSwitch, Hindrance, Mode, ModeSwitch, NodeMode } from "../parts/mode.js";
import { Name, NodeLink, Presence } from "../parts/names.js";
import { ReadingChart } from "../parts/readings.js";
import { RouteTable } from "../parts/routes.js";
import { SettingsEditor } from "../parts/settings.js";
import { Table } from "../parts/table.js";
import { attempt } from "../parts/toast.js";

/** @import { Column } from "../parts/table.js" */
/** @import { Alert, Counts, Detail, LogLine, MeshNode, Neighbor, Route } from "../types.js" */

/** @type {Column<Route>[]} */
const DESTINATION = [
  {
    title: "Destination",
    value: (it) => it.owner ?? it.destination,
    cell: ({ node, owner, destination }) => {
      const url = href("/paths", { from: node, to: destination });
      return html`<a href=${url}><${Name} of=${owner ?? destination} /></a>`;
    },
  },
  { title: "Prefix", value: (it) => it.destination, kind: "minor" },
];

const UNKNOWN = "Not known until it reports again.";
/** Such an alert may be about many nodes, and gives the reason of only one. */
const NOT_APPLIED = "not-applied";

/** @type {(alert: Alert, node: MeshNode) => Alert} */
function withOwnReason(alert, { name, settings_refusal: refusal }) {
  if (alert.kind !== NOT_APPLIED) return alert;
  return { ...alert, text: `a change is not applied on ${name}${refusal && `: ${refusal}`}` };
}

/** @param {LogLine} line */
function withoutSharedReason(line) {
  if (line.alert?.kind !== NOT_APPLIED || line.nodes.length < 2) return line;
  const over = line.kind === "alert-resolved" ? "resolved: " : "";
  return { ...line, text: `${over}a change is not applied on several nodes` };
}

export function NodePage() {
  const [asked, { nodes, byName, alerts, isAdmin, canOperate, session }] = [
    param("name"),
    useMesh(),
  ];
  // A page stays with its node when that is renamed.
  const node = byName.get(asked) ?? nodes.find((it) => Object.hasOwn(it.former_names, asked));
  const name = node?.name ?? asked;
  const {
    detail,
    neighbors,
    routes,
    readings = NONE,
    mode_changes = NONE,
    log,
  } = useSections(["detail", "neighbors", "routes", "readings", "mode_changes", "log"], {
    node: name,
    charted: name,
  });
  if (!node) {
    return html`<${Heading} title="No such node" />
      <${Empty}>No node is named “<${Name} of=${name} />”. Find it under <a href="/nodes">Nodes</a>.<//>`;
  }
  const own = alerts.filter((it) => it.nodes.includes(name)).map((it) => withOwnReason(it, node));
  // A controller that restarts keeps a node's status, but its tables and counters are empty.
  const isUnheard = !node.online && detail?.uptime_seconds === 0 && !neighbors?.length;
  /** @param {unknown} content */
  const ifHeard = (content) => (isUnheard ? html`<${Empty}>${UNKNOWN}<//>` : content);
  const source = isUnheard
    ? "It has not reported since the controller started. Its status is from before that."
    : "What follows is from its last report.";
  const outcome = session?.holds_key
    ? "The mesh gets a new key, which shuts it out, and the token that it joined with becomes void."
    : "Its certificate becomes void, and it will need a new token to join. It still routes.";
  const remove = () =>
    confirm(`Remove ${name}? ${outcome}`) &&
    attempt(() =>
      call("DELETE", href("/api/v1/nodes", { name })).then(() =>
        go(session?.holds_key ? "/access" : "/nodes"),
      ),
    );
  /** @param {string} title @param {string} field */
  const line = (title, field) => [{ name: title, node: name, field }];
  const changes = mode_changes.filter((change) => change.node === name);
  return html`<${Heading} title=${html`<${Name} of=${name} /> <${Presence} node=${node} />`}
      lead=${!node.online && source}>
      <a class="button" href=${href("/topology", { node: name })}>On the graph</a>
      <a class="button" href=${href("/paths", { to: name })}>Paths to it</a>
      ${canOperate && html`<${DrainButton} node=${node} />`}
      ${isAdmin && html`<${ActionButton} class="danger" act=${remove}>Remove<//>`}
    <//>
    ${node.outage && html`<p class="banner bad">It was missed at ${moment(node.outage.since)}: ${sentence(node.outage.text)}</p>`}
    ${node.warnings.map((warning) => html`<p class="banner warn">${sentence(warning)}</p>`)}
    ${own.length > 0 && html`<${Card} title="Alerts"><${AlertList} alerts=${own} /><//>`}
    <div class="halves">
      <${Card} title="Status"><${Status} node=${node} detail=${detail} isUnheard=${isUnheard} /><//>
      <div class="stack">
        <${Card} title="Mode" tools=${html`<${NodeMode} node=${node} />`}>
          ${node.mode_reason && html`<p class="muted">${capitalised(sentence(node.mode_reason))}</p>`}
          <${ModeSwitch} node=${node} />
        <//>
        <${Card} title="Pending requests">${ifHeard(html`<${Pending} detail=${detail} />`)}<//>
      </div>
    </div>
    ${detail?.status.destination_modes && html`<${Destinations} node=${node} />`}
    <${Card} title="Neighbours">${ifHeard(html`<${Neighbors} neighbors=${neighbors} />`)}<//>
    <${Card} title="Routes">
      ${ifHeard(html`<${RouteTable} first=${DESTINATION} routes=${routes}
        empty=${node.online ? "It reports no route. It finds one when it has something to send." : "Its last report had no route."} />`)}
    <//>
    <div class="halves">
      <${Card} title="Signalling sent">
        <${ReadingChart} label="Its signalling over time" lines=${line("signalling", "signalling_bytes_per_second")} ...${{ readings, changes }} />
      <//>
      <${Card} title="Data sent">
        <${ReadingChart} label="Its data over time" lines=${line("data", "data_bytes_per_second")} ...${{ readings, changes }} />
      <//>
      <${Card} title="Drops" note="Since its agent started.">${ifHeard(html`<${Drops} detail=${detail} />`)}<//>
      <div class="stack">
        ${isAdmin && html`<${Card} title="Name and addresses" note="It goes back within a minute if it loses the controller."><${IdentityEditor} node=${node} /><//>`}
        <${Card} title="Labels"><${LabelEditor} node=${node} /><//>
        <${Card} title="Pushed settings"><${SettingsEditor} node=${node} /><//>
      </div>
    </div>
    <${NodeHistory} name=${name} />
    <${LinkHistory} node=${name} />
    <${Card} title="Events">
      <${LogTable} name="log" newest=${log} about=${{ node: name }} pageSize=${10}
        reword=${withoutSharedReason}
        empty="Nothing has befallen it lately." />
    <//>`;
}

/** @param {{ node: MeshNode }} props */
function Destinations({ node }) {
  /** @param {string} address It comes with the length of its range. */
  const alone = (address) => address.replace(/\/\d+$/, address.includes(":") ? "/128" : "/32");
  const rows = [...node.addresses.map(alone), ...node.lans].map((key) => ({
    key,
    mode: node.destinations.find((it) => it.destination === key)?.mode ?? node.mode,
  }));
  if (rows.length < 2 && !node.destinations.length) return null;
  /** @type {Column<(typeof rows)[number]>[]} */
  const columns = [
    { title: "Destination", value: (it) => it.key },
    {
      title: "Mode",
      value: (it) => it.mode,
      cell: (it) => {
        const own = node.destinations.find((own) => own.destination === it.key);
        return html`<${Mode} mode=${it.mode} />${own && html`<div class="narrow"><${Hindrance} node=${own} /></div>`}`;
      },
    },
    {
      title: "Setting",
      value: (it) =>
        node.destinations.find((own) => own.destination === it.key)?.desired_mode ??
        node.desired_mode,
      cell: (it) => html`<${DestinationSwitch} node=${node} destination=${it.key} />`,
    },
  ];
  return html`<${Card} title="Its addresses and LANs" note="Each follows the node's mode, unless it is given one of its own.">
    <${Table} name="own" columns=${columns} rows=${rows} order="Destination" pageSize=${8} empty="" />
  <//>`;
}

/** @param {{ node: MeshNode, detail: Detail | null | undefined, isUnheard: boolean }} props */
function Status({ node, detail, isUnheard }) {
  const { status, uptime_seconds: uptime } = detail ?? {};
  const counters = isUnheard ? undefined : detail?.counters;
  const searches =
    counters &&
    `${count(counters.discoveries, "discovery", "discoveries")}, ${count(counters.repairs, "repair")}, ${counters.searches_failed} failed`;
  return html`<${Facts} facts=${[
    ["DNS name", status?.dns_name],
    ["Addresses", node.addresses.join(", ")],
    ["LANs", node.lans.join(", ")],
    ["Carries multicast", status?.multicast.join(", ")],
    ["Listens to", status?.joined_groups.join(", ")],
    [
      "Drops multicast",
      status?.unnamed_groups[0] &&
        `for ${status.unnamed_groups.join(", ")}; the setting multicast would carry it`,
    ],
    ["Interfaces", status?.interfaces.join(", ")],
    [
      "Gateway",
      node.gateway &&
        status &&
        (status.uplinks.length ? `for ${status.uplinks.join(", ")}` : "with no uplink"),
    ],
    ["Its gateways", Object.values(status?.gateways ?? {}).join(", ")],
    ["Runs", [node.protocol, status?.forwarding, node.version].filter(Boolean).join(" · ")],
    ["Up for", node.online && uptime && age(uptime)],
    [
      "Relaying",
      status?.quarantined
        ? "only for neighbours that know of its restart"
        : node.drained && "only where there is no other way",
    ],
    ["Searches", searches],
    ["Links lost", counters?.links_lost],
  ]} />`;
}

/** @param {{ detail: Detail | null | undefined }} props */
function Pending({ detail }) {
  const ownerOf = useOwners();
  const rows = detail?.pending_requests.map((it) => ({ ...it, key: it.destination }));
  /** @type {Column<NonNullable<typeof rows>[number]>[]} */
  const columns = [
    { title: "For", value: (it) => ownerOf(it.destination) ?? it.destination },
    { title: "Packets held", value: (it) => it.packets, format: String },
    { title: "Waited", value: (it) => it.waited_milliseconds, format: delay, unit: "ms" },
  ];
  return html`<${Table} name="requests" columns=${columns} rows=${rows} order="-Waited" pageSize=${5}
    empty="No packet is waiting for a route." />`;
}

/** @param {{ neighbors: Neighbor[] | undefined }} props */
function Neighbors({ neighbors }) {
  const ownerOf = useOwners();
  /** @param {Neighbor} it */
  const nameOf = (it) => ownerOf(it.address) ?? it.address;
  /** @type {Column<Neighbor>[]} */
  const columns = [
    { title: "Neighbour", value: nameOf, cell: (it) => html`<${NodeLink} name=${nameOf(it)} />` },
    {
      title: "State",
      value: (it) => (it.up ? "up" : "down"),
      cell: (it) =>
        html`<span class="badge ${it.up ? "good" : "bad"}">${it.up ? "up" : "down"}</span>`,
    },
    { title: "Interface", value: (it) => it.interface, kind: "minor" },
    { title: "MAC", value: (it) => it.mac, kind: "minor" },
    { title: "In", value: (it) => it.receive_quality, format: percent },
    { title: "Out", value: (it) => it.transmit_quality, format: percent },
    { title: "Rate", value: (it) => it.rate_kilobits, format: (it) => `${it / 1000} Mbit/s` },
    { title: "Signal", value: (it) => it.signal_dbm, format: (it) => `${it} dBm`, kind: "minor" },
    { title: "Round trip", value: (it) => it.round_trip_milliseconds, format: (it) => `${it} ms` },
    {
      title: "Cost",
      value: (it) => (it.up ? it.cost : null),
      format: (it) => it.toFixed(1),
      kind: "minor",
    },
  ];
  return html`<${Table} name="neighbours" columns=${columns} rows=${neighbors} order="Neighbour" pageSize=${10}
    empty="It hears no other node. Check its interface, its channel and its mesh key." />`;
}

/** @param {{ detail: Detail | null | undefined }} props */
function Drops({ detail }) {
  /** @type {(what: string, counts: Counts) => { key: string, what: string, reason: string, number: number }[]} */
  const list = (what, counts) =>
    Object.entries(counts).flatMap(([reason, number]) =>
      number ? { key: `${what} ${reason}`, what, reason, number } : [],
    );
  const { packets_dropped, frames_dropped } = detail?.counters ?? {};
  const rows = [
    ...list("data", packets_dropped ?? {}),
    ...list("signalling", frames_dropped ?? {}),
  ];
  /** @type {Column<(typeof rows)[number]>[]} */
  const columns = [
    { title: "Reason", value: (it) => it.reason },
    { title: "Of", value: (it) => it.what },
    { title: "Count", value: (it) => it.number, format: (it) => it.toLocaleString() },
  ];
  return html`<${Table} name="drops" columns=${columns} rows=${detail && rows} order="-Count" empty="It has dropped nothing." />`;
}
