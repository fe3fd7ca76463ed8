// What did it look like at 03:10?

import { useMemo, useState } from "../../vendor/preact.js";
import { age, count, delay, moment, percent, rate, roughly } from "../format.js";
import { Graph } from "../graph/graph.js";
import { html } from "../html.js";
import { choose, href, param } from "../location.js";
import { MeshContext, useMesh } from "../mesh.js";
import { Card, Empty, Facts } from "../parts/frame.js";
import { bitRate, LinkLink, LinkRecords, stateOf, trafficOf } from "../parts/history.js";
import { LogTable } from "../parts/log.js";
import { NodeLink, NodeLinks } from "../parts/names.js";
import { TimeField } from "../parts/time-field.js";
import { Unfetched, useFetched } from "../parts/use-fetched.js";

/** @import { Link, LinkRecord, LogLine, MeshNode, NodeRecord, PastTopology } from "../types.js" */

const API = "/api/v1/history/topology";
/** The events of a step come with those of so many seconds before and after it. */
const MARGIN = 300;

/**
 * The last picture stands until the next has come, and says what time it is of.
 * @param {number} at With 0, the answer says only when the history begins.
 * @returns {import("../parts/use-fetched.js").Fetched<PastTopology>}
 */
export function usePast(at) {
  return useFetched(at ? "a step" : "its start", href(API, { time: `${at}` }));
}

/** @param {{ at: number, past: PastTopology | undefined }} props */
export function TimeControl({ at, past }) {
  const [{ now }, [slid, setSlid]] = [useMesh(), useState(0)];
  const [oldest, latest] = [past?.oldest ?? now, now - (now % 60) + 60];
  /** @param {number} time */
  const goTo = (time) => {
    setSlid(0);
    choose({ at: time && time < now ? `${time}` : "" });
  };
  /** @type {(act: (time: number) => void) => (event: { target: HTMLInputElement }) => void} */
  const withTime = (act) => (event) => act(Number(event.target.value));
  const [start, seconds] =
    at && past?.seconds ? [past.time, past.seconds] : [at || latest - 60, 60];
  const shown = slid || at;
  return html`<div class="row time-control" role="group" aria-label="Time">
    <button type="button" aria-label="A step earlier" disabled=${start <= oldest} onClick=${() => goTo(start - 60)}>‹</button>
    <input type="range" aria-label="Time shown" min=${Math.min(oldest, latest - 60)} max=${latest} step="60" value=${shown || latest}
      aria-valuetext=${shown ? moment(shown) : "now"} onInput=${withTime(setSlid)} onChange=${withTime(goTo)} />
    <button type="button" aria-label="A step later" disabled=${!at} onClick=${() => goTo(start + seconds)}>›</button>
    <${TimeField} label="As at" value=${shown} onPick=${goTo} />
    <button type="button" disabled=${!at} onClick=${() => goTo(0)}>Now</button>
  </div>`;
}

/**
 * The past in the shape of the present, for the graph. What was down for any of the step is drawn so.
 * @param {PastTopology} past
 * @param {Map<string, MeshNode>} present
 */
function asMesh(past, present) {
  const nodes = past.nodes.map(({ node: name, offline_seconds, is_gateway: gateway }) => {
    const labels = present.get(name)?.labels ?? {};
    return /** @type {MeshNode} */ ({
      key: name,
      name,
      labels,
      gateway,
      online: !offline_seconds,
      mode: "",
    });
  });
  /** @type {Link[]} */
  const links = past.links.map(
    ({ nodes: [a, b], data_bytes_per_second: [there, back], ...it }) => ({
      key: `${a}\n${b}`,
      ends: [a, b],
      up: !it.down_seconds,
      stale: false,
      quality: it.quality,
      cost: it.cost ?? 0,
      since: null,
      age_seconds: 0,
      data_bytes_per_second: [there, back],
    }),
  );
  return { nodes, links };
}

/** @param {{ at: number, past?: PastTopology, error?: string, log: LogLine[] | undefined, onPick: unknown }} props */
export function Past({ at, past, error, log, onPick }) {
  const mesh = useMesh();
  const then = useMemo(() => past && asMesh(past, mesh.byName), [past, mesh.byName.size]);
  if (!past || !then) return html`<${Unfetched} error=${error} />`;
  const [name, other] = [param("node"), param("to")];
  const node = past.nodes.find((it) => it.node === name);
  const link = past.links.find(({ nodes }) => nodes[0] === name && nodes[1] === other);
  const [start, end] = past.seconds ? [past.time, past.time + past.seconds] : [at, at];
  const why =
    past.oldest && at > past.oldest
      ? "The controller was not running then."
      : `The history begins ${past.oldest ? `at ${moment(past.oldest)}` : "once nodes report"}.`;
  return html`${
    past.nodes.length
      ? html`<div class="columns">
          <section class="card" aria-label="Graph">
            <${MeshContext.Provider} value=${{ ...mesh, ...then }}>
              <${Graph} isPast onPick=${onPick} marked=${link?.nodes ?? (node ? [name] : [])} markedLink=${link?.nodes.join("\n")} />
            <//>
          </section>
          <aside class="card panel" aria-label="Selection">
            <p class="banner">From ${moment(start)}, for ${age(past.seconds)}. This is not live.</p>
            ${link ? html`<${PastLink} link=${link} />` : node ? html`<${PastNode} node=${node} />` : html`<${PastMesh} past=${past} />`}
          </aside>
        </div>`
      : html`<${Empty}>Nothing is known of ${moment(at)}. ${why}<//>`
  }
    <${Card} title="Events around then" note="From ${moment(start - MARGIN)} to ${moment(end + MARGIN)}.">
      <${LogTable} name="log" newest=${log} about=${{ since: Math.max(1, start - MARGIN), until: end + MARGIN }} pageSize=${10} empty="Nothing happened then." />
    <//>
    ${past.links.length > 0 && html`<${Card} title="Links then"><${LinkRecords} links=${past.links} /><//>`}`;
}

/** @param {{ past: PastTopology }} props */
function PastMesh({ past: { nodes, links } }) {
  /** @param {(node: NodeRecord) => unknown} test */
  const named = (test) => {
    const names = nodes.filter(test).map((it) => it.node);
    return names.length > 0 && html`<${NodeLinks} names=${names} />`;
  };
  return html`<h2>${count(nodes.length, "node")}, ${count(links.length, "link")}</h2>
    <${Facts} facts=${[
      ["Offline", named((it) => it.offline_seconds) || 0],
      ["Not watched", named((it) => !it.watched_seconds)],
      ["Gateways", named((it) => it.is_gateway)],
      ["With no uplink", named((it) => it.no_uplink_seconds)],
      ["Links that were down", links.filter((it) => it.down_seconds).length],
    ]} />`;
}

/** @param {{ node: NodeRecord }} props */
function PastNode({ node }) {
  const { signalling_bytes_per_second: signalling, data_bytes_per_second: data } = node;
  return html`<h2><${NodeLink} name=${node.node} /></h2>
    <${Facts} facts=${[
      ["State", stateOf(node)],
      [
        "Gateway",
        node.is_gateway ? "itself" : node.gateway && html`<${NodeLink} name=${node.gateway} />`,
      ],
      ["Signalling", signalling !== null && rate(signalling)],
      ["Data", data !== null && roughly(rate)(data)],
      ["Packets dropped", node.dropped_packets],
    ]} />`;
}

/** @param {{ link: LinkRecord }} props */
function PastLink({ link }) {
  return html`<h2><${LinkLink} nodes=${link.nodes} /></h2>
    <${Facts} facts=${[
      ["Mean quality", percent(link.quality)],
      ["Worst quality", percent(link.worst_quality)],
      ["Down for", link.down_seconds > 0 && age(link.down_seconds)],
      ["Cost", link.cost?.toFixed(1)],
      ["Rate", link.rate_kilobits && bitRate(link.rate_kilobits)],
      ["Round trip", link.round_trip_milliseconds && delay(link.round_trip_milliseconds)],
      ["Traffic", roughly(rate)(trafficOf(link))],
    ]} />`;
}
