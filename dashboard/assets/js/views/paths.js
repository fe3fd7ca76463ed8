// How does A reach B?

import { call } from "../api.js";
import { count, delay } from "../format.js";
import { Graph } from "../graph/graph.js";
import { useHopFaults } from "../hops.js";
import { html } from "../html.js";
import { choose, param } from "../location.js";
import { NONE, useMesh, useOwners, useSections } from "../mesh.js";
import { ActionButton } from "../parts/action.js";
import { Card, Empty, Heading } from "../parts/frame.js";
import { Mode } from "../parts/mode.js";
import { Name, NodeLink, NodePicker, Presence } from "../parts/names.js";
import { RouteTable } from "../parts/routes.js";
import { attempt, tell } from "../parts/toast.js";
import { useDemo } from "../parts/use-demo.js";
import { useInSight } from "../parts/use-in-sight.js";
import { follow } from "../successors.js";

/** @import { Column } from "../parts/table.js" */
/** @import { MeshNode, Route } from "../types.js" */

/** @type {Column<Route>[]} */
const FIRST = [
  { title: "Node", value: (it) => it.node, cell: (it) => html`<${NodeLink} name=${it.node} />` },
];

export function Paths() {
  const [from, to] = [param("from"), param("to")];
  const { successors } = useSections(["successors"], { destination: to });
  const [routes, faultOf, ownerOf] = [successors ?? NONE, useHopFaults(), useOwners()];
  const { byName } = useMesh();
  // The destination may be a LAN, or a node's other address.
  const target = routes[0]?.owner ?? (byName.has(to) ? to : (ownerOf(to) ?? to));
  const isOnline = byName.get(target)?.online;
  const walk = follow(routes, from, target, faultOf);
  const hops = routes.flatMap(({ node, next_hops }) =>
    next_hops
      .filter((hop) => !faultOf(node, hop))
      .map((hop) => ({ from: node, to: hop, isFollowed: walk.crossed.has(node) })),
  );
  const overlay = to
    ? { hops, distances: new Map(routes.map((it) => [it.node, it.distance])) }
    : undefined;
  /** @param {{ node?: string }} picked */
  const onPick = ({ node }) => {
    if (node)
      choose(
        !to
          ? { to: node }
          : node === target
            ? { to: "", from: "" }
            : { from: node === from ? "" : node },
      );
  };
  const panel = useInSight(
    from && to && successors ? `${from}\n${to}\n${walk.crossed.size > 1}` : "",
  );
  const marked = [from, target].filter(Boolean);
  return html`<${Heading} title="Paths" lead="Every node's next hops to one destination, as the nodes report them.">
      <${NodePicker} label="From" value=${from} onPick=${(/** @type {string} */ from) => choose({ from })} />
      <${NodePicker} label="To" value=${to} onPick=${(/** @type {string} */ to) => choose({ to })} />
    <//>
    <div class="columns">
      <section class="card" aria-label="Graph">
        <${Graph} onPick=${onPick} overlay=${overlay} marked=${marked} revealed=${from ? [...new Set([...marked, ...walk.crossed])] : NONE} />
      </section>
      <aside class="card panel" aria-label="Paths" ref=${panel}>
        ${to ? html`<${Destination} name=${target} routes=${successors} />` : html`<${Suggestions} />`}
        ${to && !from && html`<p class="muted">Now pick a source, above or on the graph, to follow its paths.</p>`}
        ${to && from && successors && html`<${Walk} from=${from} to=${target} walk=${walk} />`}
      </aside>
    </div>
    ${
      to &&
      html`<${Card} title="Successors" note="Distance is the sum of link costs on the best path.">
        <${RouteTable} first=${FIRST} routes=${successors}
          empty="No node reports a route to it.${isOnline ? " One is sought when something is sent there, or at once if you make it proactive." : ""}" />
      <//>`
    }`;
}

function Suggestions() {
  const proactive = useMesh()
    .nodes.filter((node) => node.online && node.mode === "proactive")
    .slice(0, 8);
  return html`<h2>Pick a destination</h2>
    <p class="muted">Type its name above, or select it on the graph.${proactive.length > 0 && " These are proactive:"}</p>
    <div class="row">
      ${proactive.map(
        ({ name }) =>
          html`<button type="button" onClick=${() => choose({ to: name })}><${Name} of=${name} /></button>`,
      )}
    </div>`;
}

/** @param {{ name: string, routes: Route[] | undefined }} props */
function Destination({ name, routes }) {
  const node = useMesh().byName.get(name);
  if (!node && routes && !routes.length) {
    return html`<${Empty}>No node has the name or address <${Name} of=${name} />, or reports a route to it. Pick another.<//>`;
  }
  return html`<div class="row"><h2>To <${NodeLink} name=${name} /></h2>${node && html`<${Mode} mode=${node.mode} />`}
      ${node?.online === false && html`<${Presence} node=${node} />`}</div>
    <p>${routes && `${count(routes.length, "node has", "nodes have")} a route to it.`}</p>`;
}

/** @type {(source: MeshNode | undefined, target: MeshNode | undefined) => string} */
function whyNoRoute(source, target) {
  if (!source) return "No node has this name. Pick another source.";
  if (!source.online) return "It is offline, so its routes are not known.";
  if (!target) return "It reports no route there.";
  if (!target.online) return "It reports no route, and the destination is offline.";
  return "It reports no route, and will look for one when it has something to send.";
}

/** @param {{ from: string, to: string, walk: ReturnType<typeof follow> }} props */
function Walk({ from, to, walk: { paths, hasMore } }) {
  const [{ canOperate, byName }, demo] = [useMesh(), useDemo()];
  const source = byName.get(from);
  const hasRoute = source && (paths.some((path) => path.nodes.length > 1) || from === to);
  const whole = paths.filter((path) => path.end === "reached").length;
  // Paths that were not followed may be whole.
  const tally =
    whole || hasMore
      ? `${count(whole, "path")}${hasMore ? ", and more to follow" : ""}`
      : "no whole path";
  const ping = () =>
    attempt(async () => {
      tell(`${from} is pinging ${to}…`);
      const answer = await call("POST", "/api/v1/ping", { source: from, target: to });
      /** @type {number[]} */
      const times = answer.round_trip_milliseconds;
      if (!times.length) throw new Error(answer.error || `${to} did not answer`);
      tell(`${times.length} of ${answer.sent} came back: ${times.map(delay).join(", ")}.`);
    });
  return html`<h3>From <${NodeLink} name=${from} />${hasRoute && `: ${tally}`}</h3>
    ${
      hasRoute
        ? html`<ol class="paths">
            ${paths.map(
              ({ nodes, end }) => html`<li>
                ${nodes.map((name, at) => html`${at > 0 && " → "}<${NodeLink} name=${name} />`)}${" "}
                ${end !== "reached" && html`<span class="badge ${end === "link down" ? "bad" : "warn"}">${end}</span>`}
              </li>`,
            )}
          </ol>`
        : html`<p class="muted">${whyNoRoute(source, byName.get(to))}</p>`
    }
    ${
      canOperate &&
      source?.online &&
      html`<div class="row">
        <${ActionButton} class="small" act=${ping}>Ping<//>
        ${demo && html`<${demo.FlowButton} ends=${[from, to]} />`}
      </div>`
    }`;
}
