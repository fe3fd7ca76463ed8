// Every node, and changes to many at once.

import { html } from "../html.js";
import { useMesh, useSections } from "../mesh.js";
import { Heading, NoNodes } from "../parts/frame.js";
import { LabelForm, spellLabels } from "../parts/labels.js";
import { BulkModes, Hindrance, ModeSwitch, NodeMode } from "../parts/mode.js";
import { Name, NodeLink, Presence } from "../parts/names.js";
import { Table } from "../parts/table.js";

/** @import { Column } from "../parts/table.js" */
/** @import { MeshNode } from "../types.js" */

/** @type {Column<MeshNode>[]} */
const COLUMNS = [
  {
    title: "Name",
    value: (it) => it.name,
    cell: (it) => html`<${NodeLink} name=${it.name} />`,
    kind: "name",
  },
  { title: "Address", value: (it) => it.address, kind: "minor" },
  {
    title: "State",
    value: (it) =>
      [
        it.online ? "online" : "offline",
        it.outage?.cause !== "unknown" && it.outage?.cause,
        it.drained && "drained",
        it.gateway && "gateway",
        it.gateway && it.online && !it.has_uplink && "no uplink",
        it.warnings.length && "warning",
        it.pending && "pending",
        it.settings_refusal && "settings refused",
      ]
        .filter(Boolean)
        .join(", "),
    cell: (it) => html`<span class="row">
      <${Presence} node=${it} />
      ${it.outage && it.outage.cause !== "unknown" && html`<span class="tag" title=${it.outage.text}>${it.outage.cause}</span>`}
      ${it.gateway && html`<span class="tag">gateway</span>`}
      ${it.gateway && it.online && !it.has_uplink && html`<span class="badge bad">no uplink</span>`}
      ${it.warnings.length > 0 && html`<span class="badge warn">warning</span>`}
      ${it.settings_refusal && html`<span class="badge warn">settings refused</span>`}
    </span>`,
  },
  {
    title: "Mode",
    value: (it) => it.mode,
    cell: (it) =>
      html`<${NodeMode} node=${it} /><div class="narrow"><${Hindrance} node=${it} /></div>`,
  },
  {
    title: "Setting",
    value: (it) => it.desired_mode,
    cell: (it) => html`<${ModeSwitch} node=${it} />`,
    kind: "minor",
  },
  {
    title: "Labels",
    value: (it) => spellLabels(it.labels).join(", "),
    cell: (it) =>
      spellLabels(it.labels).map((text) => html`<span class="tag"><${Name} of=${text} /></span> `),
    kind: "prose minor",
  },
  { title: "Protocol", value: (it) => it.protocol, kind: "unshown" },
  { title: "Version", value: (it) => it.version, kind: "minor" },
];

export function Nodes() {
  useSections([]);
  const { nodes, canOperate, isAdmin } = useMesh();
  /** @param {string[]} names */
  const bulk = (names) =>
    html`<${BulkModes} names=${names} /><${LabelForm} names=${names} removes />`;
  return html`<${Heading} title="Nodes" lead=${canOperate && "Select several to change their modes or labels at once."}>
      ${isAdmin && html`<a class="button" href="/access">Add a node</a>`}
    <//>
    <section class="card" aria-label="List">
      ${
        nodes.length
          ? html`<${Table} name="nodes" columns=${COLUMNS} rows=${nodes} order="Name" bulk=${canOperate && bulk} />`
          : html`<${NoNodes} />`
      }
    </section>`;
}
