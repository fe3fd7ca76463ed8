// How does A reach B?

import { call } from "../api.js";
import { count, delay } from "../format.js";
import { Graph } from "../graph/graph.js";
import { html } from "../html.js";
import { choose, param } from "../location.js";
import { NONE, useMesh, useSections } from "../mesh.js";
import { ActionButton } from "../parts/action.js";
import { Card, Empty, Heading } from "../parts/frame.js";
import { Mode } from "../parts/mode.js";
import { Name, NodeLink, NodePicker } from "../parts/names.js";
import { RouteTable } from "../parts/routes.js";
import { attempt, tell } from "../parts/toast.js";
import { useDemo } from "../parts/use-demo.js";
import { follow } from "../successors.js";

/** @import { Column } from "../parts/table.js" */
/** @import { Route } from "../types.js" */

/** @type {Column<Route>[]} */
const FIRST = [
  { title: "Node", value: (it) => it.node, cell: (it) => html`<${NodeLink} name=${it.node} />` },
];

export function Paths() {
  const [from, to] = [param("from"), param("to")];
  const { successors } = useSections(["successors"], { destination: to });
  const routes = successors ?? NONE;
  // The destination may be a LAN, or a node's other address.
  const target = routes[0]?.owner ?? to;
  const walk = follow(routes, from, target);
  const hops = routes.flatMap(({ node, next_hops }) =>
    next_hops.map((hop) => ({ from: node, to: hop, isFollowed: walk.crossed.has(node) })),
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
  const marked = [from, target].filter(Boolean);
  return html`<${Heading} title="Paths" lead="Every node's next hops to one destination, as the nodes report them.">
      <${NodePicker} label="From" value=${from} onPick=${(/** @type {string} */ from) => choose({ from })} />
      <${NodePicker} label="To" value=${to} onPick=${(/** @type {string} */ to) => choose({ to })} />
    <//>
    <div class="columns">
      <section class="card" aria-label="Graph">
        <${Graph} onPick=${onPick} overlay=${overlay} marked=${marked} revealed=${from ? [...new Set([...marked, ...walk.crossed])] : NONE} />
      </section>
      <aside class="card panel" aria-label="Paths">
        ${to ? html`<${Destination} name=${target} routes=${successors} />` : html`<${Suggestions} />`}
        ${to && !from && html`<p class="muted">Now pick a source, above or on the graph, to follow its paths.</p>`}
        ${to && from && successors && html`<${Walk} from=${from} to=${target} walk=${walk} />`}
      </aside>
    </div>
    ${
      to &&
      html`<${Card} title="Successors" note="Distance is the sum of link costs on the best path.">
        <${RouteTable} first=${FIRST} routes=${successors}
          empty="No node has a route to it. One is found when something is sent there, or at once if you make it proactive." />
      <//>`
    }`;
}

function Suggestions() {
  const proactive = useMesh()
    .nodes.filter((node) => node.mode === "proactive")
    .slice(0, 8);
  return html`<h2>Pick a destination</h2>
    <p class="muted">Type its name above, or select it on the graph.${proactive.length > 0 && " Every node has a route to these:"}</p>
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
    return html`<${Empty}>No node has the name or address <${Name} of=${name} />. Pick another.<//>`;
  }
  return html`<div class="row"><h2>To <${NodeLink} name=${name} /></h2>${node && html`<${Mode} mode=${node.mode} />`}</div>
    <p>${routes && `${count(routes.length, "node has", "nodes have")} a route to it.`}</p>`;
}

/** @param {{ from: string, to: string, walk: ReturnType<typeof follow> }} props */
function Walk({ from, to, walk: { paths, hasMore } }) {
  const [{ canOperate }, demo] = [useMesh(), useDemo()];
  const hasRoute = paths.some((path) => path.nodes.length > 1) || from === to;
  const ping = () =>
    attempt(async () => {
      tell(`${from} is pinging ${to}…`);
      const answer = await call("POST", "/api/v1/ping", { source: from, target: to });
      /** @type {number[]} */
      const times = answer.round_trip_milliseconds;
      if (!times.length) throw new Error(answer.error || `${to} did not answer`);
      tell(`${times.length} of ${answer.sent} came back: ${times.map(delay).join(", ")}.`);
    });
  return html`<h3>From <${NodeLink} name=${from} />${hasRoute && `: ${count(paths.length, "path")}${hasMore ? ", and more" : ""}`}</h3>
    ${
      hasRoute
        ? html`<ol class="paths">
            ${paths.map(
              ({ nodes, end }) => html`<li>
                ${nodes.map((name, at) => html`${at > 0 && " → "}<${NodeLink} name=${name} />`)}${" "}
                ${end !== "reached" && html`<span class="badge warn">${end}</span>`}
              </li>`,
            )}
          </ol>`
        : html`<p class="muted">It has no route now, and will look for one when it has something to send.</p>`
    }
    ${
      canOperate &&
      html`<div class="row">
        <${ActionButton} class="small" act=${ping}>Ping<//>
        ${demo && html`<${demo.FlowButton} ends=${[from, to]} />`}
      </div>`
    }`;
}
