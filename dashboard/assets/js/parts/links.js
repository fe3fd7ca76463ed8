// Links in words, for those who cannot use the graph or want its figures.

import { age, percent, rate, roughly } from "../format.js";
import { lookOf, traffic } from "../graph/looks.js";
import { html } from "../html.js";
import { useMesh } from "../mesh.js";
import { LinkLink } from "./history.js";
import { NodeLink } from "./names.js";
import { Table } from "./table.js";
import { useDemo } from "./use-demo.js";

/** @import { Link } from "../types.js" */
/** @import { Column } from "./table.js" */

/** @param {Link} link */
function stateOf(link) {
  return { good: "up", busy: "up", lossy: "lossy", stale: "stale" }[lookOf(link)];
}

/** @param {{ link: Link }} props */
export function LinkState({ link }) {
  const [{ now }, state] = [useMesh(), stateOf(link)];
  const tone = { up: "good", lossy: "warn" }[state] ?? "bad";
  const since = state === "stale" && link.since && ` ${age(now - link.since)}`;
  return html`<span class="badge ${tone}">${state}${since}</span>`;
}

export function LinkTable() {
  const [{ links }, demo] = [useMesh(), useDemo()];
  /** @type {(title: string, end: number) => Column<Link>} */
  const end = (title, end) => ({
    title,
    value: (it) => it.ends[end],
    cell: (it) => html`<${NodeLink} name=${it.ends[end]} />`,
  });
  /** @type {Column<Link>[]} */
  const columns = [
    end("Node", 0),
    end("Neighbour", 1),
    {
      title: "State",
      value: stateOf,
      cell: (it) => html`<span class="row">
        <${LinkLink} nodes=${it.ends}><${LinkState} link=${it} /><//>${demo && html`<span class="minor"><${demo.LinkButton} ends=${it.ends} /></span>`}
      </span>`,
    },
    {
      title: "Quality",
      value: (it) => (it.up ? it.quality : null),
      format: roughly(percent),
      unit: "to the nearest 0.05",
    },
    {
      title: "Cost",
      value: (it) => (it.up ? it.cost : null),
      format: (it) => it.toFixed(1),
      kind: "minor",
    },
    {
      title: "Traffic",
      value: (it) => (it.up ? traffic(it) : null),
      format: roughly(rate),
      unit: "B/s, estimated",
      kind: "minor",
    },
  ];
  return html`<${Table} name="links" columns=${columns} rows=${links} order="Quality" pageSize=${10}
    empty="No two nodes hear each other yet. Check that they share a channel and a mesh key." />`;
}
