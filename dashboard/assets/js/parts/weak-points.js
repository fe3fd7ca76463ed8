// The nodes and links whose loss would cut others off.

import { count } from "../format.js";
import { html } from "../html.js";
import { choose, href } from "../location.js";
import { Name, NodeLinks } from "./names.js";
import { Table } from "./table.js";
import { useFetched } from "./use-fetched.js";

/** @import { WeakPoint } from "../types.js" */

/** @type {import("./table.js").Column<WeakPoint>[]} */
const COLUMNS = [
  {
    title: "Loss of",
    value: (it) => it.nodes.join(" – "),
    cell: ({
      nodes: [node, to],
    }) => html`<button type="button" class="plain" onClick=${() => choose({ node, to })}>
      <span>${to ? "the link " : "the node "}<${Name} of=${node} />${to && html` – <${Name} of=${to} />`}</span>
    </button>`,
    kind: "name",
  },
  { title: "Lose Internet", value: (it) => it.lose_gateway, format: String },
  { title: "Lose controller", value: (it) => it.lose_controller, format: String },
];

/** @param {{ points: WeakPoint[] | undefined }} props */
export function WeakPointTable({ points }) {
  const order = points?.some((it) => it.lose_gateway) ? "-Lose Internet" : "-Lose controller";
  return html`<${Table} name="weak-points" columns=${COLUMNS} rows=${points} order=${order} pageSize=${8}
    empty="No one node or link would cut another node off from a gateway or the controller." />`;
}

/**
 * The weak point that a node or a link is, with the names of those who would be cut off.
 * @param {WeakPoint[] | undefined} points
 * @param {string[]} names
 * @returns {WeakPoint | undefined}
 */
export function useWeakPoint(points, [node, to]) {
  const key = to ? `${node}\n${to}` : node;
  const point = points?.find((it) => it.key === key);
  const url = point ? href("/api/v1/weak-points", { node, to }) : "";
  return useFetched(JSON.stringify(point ?? null), url).data?.[0];
}

/** @param {{ point: WeakPoint | undefined }} props */
export function Consequences({ point }) {
  /** @type {(names: string[], what: string) => unknown} */
  const line = (names, what) =>
    names.length > 0 &&
    html`<p>${count(names.length, "node")} would lose ${what}: <${NodeLinks} names=${names} most=${12} /></p>`;
  return (
    point &&
    html`<div class="banner warn consequences">
      <b>It is a weak point.</b>${line(point.without_gateway, "every gateway")}${line(point.without_controller, "the controller")}
    </div>`
  );
}
