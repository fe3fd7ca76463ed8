// The multicast groups: who sends, who listens, and what that costs.

import { rate, roughly } from "../format.js";
import { html } from "../html.js";
import { Card } from "./frame.js";
import { NodeLinks } from "./names.js";
import { Table } from "./table.js";

/** @import { Column } from "./table.js" */
/** @import { Group } from "../types.js" */

/**
 * @param {string} title
 * @param {(group: Group) => string[]} names
 * @returns {Column<Group>}
 */
function nodes(title, names) {
  return {
    title,
    value: (it) => names(it).join(", "),
    cell: (it) => (names(it).length ? html`<${NodeLinks} names=${names(it)} most=${3} />` : "none"),
    kind: "prose",
  };
}

/** @type {Column<Group>[]} */
const COLUMNS = [
  {
    title: "Group",
    value: (it) => it.group,
    cell: (it) => html`${it.group}
      ${it.flooded && html` <span class="badge">flooded</span>`}
      ${it.packets_limited > 0 && html` <span class="badge warn">${it.packets_limited} over the limit</span>`}`,
  },
  nodes("Listeners", (it) => it.listeners),
  { ...nodes("Senders", (it) => it.senders), kind: "minor" },
  {
    title: "Packets a second",
    value: (it) => Number(it.packets_per_second.toFixed(1)),
    format: roughly(String),
    kind: "minor",
  },
  {
    title: "Cost",
    value: (it) => Math.round(it.bytes_per_second),
    format: roughly(rate),
    unit: "B/s, estimated",
  },
  { title: "Flooded", value: (it) => `${it.flooded}`, kind: "unshown" },
  { title: "Packets over the limit", value: (it) => it.packets_limited, kind: "unshown" },
];

/** @param {{ groups: Group[] | undefined }} props A mesh with no multicast has no such card. */
export function Groups({ groups }) {
  if (!groups?.length) return null;
  return html`<${Card} title="Multicast groups" note="A group's cost counts each hop. With over eight listeners it is flooded.">
    <${Table} name="groups" columns=${COLUMNS} rows=${groups} order="-Cost" pageSize=${10} />
  <//>`;
}
