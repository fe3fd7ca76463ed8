// A table of routes: one node's, or every node's to one destination.

import { useHopFaults } from "../hops.js";
import { html } from "../html.js";
import { Mode } from "./mode.js";
import { NodeLink } from "./names.js";
import { Table } from "./table.js";

/** @import { Children, Route } from "../types.js" */
/** @import { Column } from "./table.js" */

/** @param {Route} route */
function describeUse({ dormant, active }) {
  if (dormant) return "dormant";
  return active ? "active" : "idle";
}

/** @param {{ route: Route }} props */
function NextHops({ route }) {
  const faultOf = useHopFaults();
  return route.next_hops.map((hop, at) => {
    const fault = faultOf(route.node, hop);
    return html`${at > 0 && ", "}<${NodeLink} name=${hop} />${fault && html` <span class="badge bad">${fault}</span>`}`;
  });
}

/** @type {Column<Route>[]} */
const COLUMNS = [
  {
    title: "Next hops",
    value: (it) => it.next_hops.join(", "),
    cell: (it) => html`<${NextHops} route=${it} />`,
  },
  { title: "Distance", value: (it) => it.distance, format: (it) => it.toFixed(1) },
  {
    title: "Mode",
    value: (it) => it.mode,
    cell: (it) => html`<${Mode} mode=${it.mode} />`,
    kind: "minor",
  },
  { title: "Use", value: describeUse, kind: "minor" },
  { title: "Forwarded by", value: (it) => (it.offloaded ? "kernel" : "agent"), kind: "minor" },
];

/** @param {{ first: Column<Route>[], routes: Route[] | undefined, empty: Children }} props */
export function RouteTable({ first, routes, empty }) {
  return html`<${Table} name="routes" columns=${[...first, ...COLUMNS]} rows=${routes} order="Distance"
    pageSize=${15} empty=${empty} />`;
}
