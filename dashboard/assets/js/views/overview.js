// Is the mesh well?

import { count, figure, percent, rate } from "../format.js";
import { Graph } from "../graph/graph.js";
import { lookOf } from "../graph/looks.js";
import { html } from "../html.js";
import { go, href } from "../location.js";
import { NONE, useMesh, useSections } from "../mesh.js";
import { AlertList } from "../parts/alerts.js";
import { Awaited, Card, Empty, Heading, NoNodes, Tile } from "../parts/frame.js";
import { Mode } from "../parts/mode.js";
import { NodeLink } from "../parts/names.js";
import { SignallingChart } from "../parts/signalling.js";
import { verdictOf } from "../verdict.js";

/** @import { Destination, Link, Spending, Summary } from "../types.js" */

export function Overview() {
  const { nodes, links, alerts, lost } = useMesh();
  const {
    summary,
    spending,
    overhead = NONE,
    mode_changes = NONE,
    destinations,
    ...rest
  } = useSections([
    "silences",
    "webhooks",
    "summary",
    "spending",
    "overhead",
    "mode_changes",
    "destinations",
  ]);
  if (!nodes.length)
    return html`<${Heading} title="Overview" /><${Card} title="Welcome"><${NoNodes} /><//>`;
  const offline = nodes.filter((node) => !node.online).length;
  /** @param {{ node?: string, link?: Link }} picked */
  const onPick = ({ node, link }) =>
    (node || link) && go(href("/topology", { node: node ?? link?.ends[0], to: link?.ends[1] }));
  return html`<${Heading} title="Overview" lead=${lost ? "These figures are not live." : verdictOf({ nodes, links, alerts }, rest)} />
    <div class="tiles">
      <${Tile} title="Nodes online" value=${`${(nodes.length - offline).toLocaleString()} of ${nodes.length.toLocaleString()}`}
        isBad=${offline > 0} note=${offline ? `${offline} offline` : "none offline"}
        href=${href("/nodes", { "nodes.filter": offline ? "offline" : "" })} />
      <${Ways} />
      <${Tile} title="Open alerts" value=${alerts.length} isBad=${alerts.length > 0} href="/events"
        note=${[...new Set(alerts.map((it) => it.kind))].join(", ") || "all quiet"} />
      <${Figures} summary=${summary} spending=${spending} />
    </div>
    <div class="columns">
      <${Card} title="Topology" kind="inset" tools=${html`<a href="/topology">Explore</a>`}>
        <${Graph} isInset onPick=${onPick} />
      <//>
      <div class="stack">
        <${Card} title="Alerts"><${AlertList} alerts=${alerts} most=${3} /><//>
        <${Card} title="Popular destinations" tools=${html`<a href="/destinations">Advice</a>`}>
          <${Popular} destinations=${destinations} />
        <//>
      </div>
    </div>
    <${Card} title="Signalling" note="The whole mesh, by kind" tools=${html`<a href="/overhead">Details</a>`}>
      <${SignallingChart} steps=${overhead} changes=${mode_changes} height=${180} />
    <//>`;
}

function Ways() {
  const { nodes, links } = useMesh();
  const [down, lossy] = ["stale", "lossy"].map(
    (look) => links.filter((it) => lookOf(it) === look).length,
  );
  const unknown = links.filter((it) => it.stale).length;
  const gateways = nodes.filter((node) => node.gateway);
  const working = gateways.filter((node) => node.has_uplink).length;
  /** @type {(part: number, all: number) => string} */
  const share = (part, all) => `${part.toLocaleString()} of ${all.toLocaleString()}`;
  return html`<${Tile} title="Good links" value=${share(links.length - down - lossy, links.length)} isBad=${down + lossy > 0}
      note="${lossy} lossy, ${down - unknown} down${unknown ? `, ${unknown} to offline nodes` : ""}" href="/topology" />
    <${Tile} title="Gateways working" value=${gateways.length ? share(working, gateways.length) : "–"} isBad=${working < gateways.length}
      note=${!gateways.length ? "none has joined" : working ? "with an uplink" : "none is known to"}
      href=${href("/nodes", { "nodes.filter": gateways.length ? "gateway" : "" })} />`;
}

/** @param {{ summary: Summary | undefined, spending: Spending | undefined }} props */
function Figures({ summary, spending }) {
  const { signalling_bytes_per_second: signalling = 0, data_bytes_per_second: data = 0 } =
    summary ?? {};
  const { wait_milliseconds: wait, first_packets } = spending ?? {};
  return html`<${Tile} title="Overhead" value=${signalling ? percent(signalling / (signalling + data)) : "–"}
      note=${signalling ? `${rate(signalling)} of ${rate(signalling + data)} sent` : "not known"} href="/overhead" />
    <${Tile} title="First-packet wait" value=${typeof wait === "number" ? figure(wait, "ms") : "–"} href="/destinations"
      note=${first_packets === undefined ? "not known" : `the mean of ${first_packets.toLocaleString()}, in 5 min`} />
    <${Tile} title="Repairs" value=${summary?.repairs.toLocaleString() ?? "–"} note="of broken routes, in 10 min" href="/topology" />`;
}

/** @param {{ destinations: Destination[] | undefined }} props */
function Popular({ destinations }) {
  if (!destinations) return html`<${Awaited} />`;
  if (!destinations.length) return html`<${Empty}>Nothing has been sent to lately.<//>`;
  const dearest = destinations.toSorted(
    (a, b) => b.figures.on_demand_cost - a.figures.on_demand_cost,
  );
  return html`<ul class="lines popular">
    ${dearest.slice(0, 5).map(
      ({ key, node, destination, mode, figures }) => html`<li key=${key}>
        <${NodeLink} name=${node} /><${Mode} mode=${mode} />
        <span class="muted">${destination}</span><span class="muted">${count(figures.sources, "source")}</span>
      </li>`,
    )}
  </ul>`;
}
