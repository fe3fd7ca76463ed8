// What should be proactive?

import { age, bytes, delay, rate } from "../format.js";
import { html } from "../html.js";
import { NONE, useMesh, useSections } from "../mesh.js";
import { Card, Heading } from "../parts/frame.js";
import { BulkModes, Mode, ModeSwitch } from "../parts/mode.js";
import { NodeLink } from "../parts/names.js";
import { SwitchTable } from "../parts/signalling.js";
import { Table, timeColumn } from "../parts/table.js";

/** @import { Column } from "../parts/table.js" */
/** @import { Decision, Destination } from "../types.js" */

/** @type {Column<{ node: string }>} */
const NODE = {
  title: "Node",
  value: (it) => it.node,
  cell: (it) => html`<${NodeLink} name=${it.node} />`,
};

/** @type {Column<Decision>[]} */
const DECISIONS = [
  timeColumn("Time", (it) => it.time),
  NODE,
  { title: "Became", value: (it) => it.mode, cell: (it) => html`<${Mode} mode=${it.mode} />` },
  { title: "Why", value: (it) => it.reason, kind: "prose minor" },
  { title: "Bytes saved", value: (it) => Math.round(it.outcome.saved_bytes), format: bytes },
  {
    title: "Wait saved",
    value: (it) => it.outcome.saved_wait_seconds * 1000,
    format: delay,
    unit: "ms",
    kind: "minor",
  },
  {
    title: "Over",
    value: (it) => Math.round(it.outcome.seconds),
    format: age,
    unit: "s",
    kind: "minor",
  },
];

export function Destinations() {
  const { byName, canOperate } = useMesh();
  const {
    destinations,
    decisions,
    overhead,
    mode_changes = NONE,
  } = useSections(["destinations", "decisions", "overhead", "mode_changes"]);
  /** @type {(title: string, mode: string, field: "on_demand_cost" | "proactive_cost") => Column<Destination>} */
  const cost = (title, mode, field) => ({
    title,
    value: (it) => Math.round(it.figures[field]),
    cell: (it) =>
      it.mode === mode ? html`<b>${rate(it.figures[field])}</b>` : `≈ ${rate(it.figures[field])}`,
    format: rate,
    unit: "B/s",
    kind: "minor",
  });
  /** @param {Destination} it */
  const setting = ({ node }) =>
    byName.has(node) && html`<${ModeSwitch} node=${byName.get(node)} />`;
  /** @type {Column<Destination>[]} */
  const columns = [
    NODE,
    { title: "Sources", value: (it) => it.figures.sources, format: String, kind: "minor" },
    {
      title: "Flows a minute",
      value: (it) => it.figures.flow_starts_per_minute,
      format: (it) => it.toFixed(1),
      kind: "minor",
    },
    {
      title: "Wait",
      value: (it) => it.figures.wait_milliseconds,
      format: delay,
      unit: "ms",
      kind: "unshown",
    },
    cost("On demand", "on-demand", "on_demand_cost"),
    cost("Proactive", "proactive", "proactive_cost"),
    { title: "Mode", value: (it) => it.mode, kind: "unshown" },
    {
      title: "Advice",
      value: (it) => it.advice,
      cell: (it) => html`<p>
          ${it.advice === it.mode ? "Stay " : html`<b>Switch to </b>`}<${Mode} mode=${it.advice} />
        </p>
        <p class="muted">${it.reason}</p>
        <p class="narrow">${setting(it)}</p>`,
      kind: "prose",
    },
    { title: "Reason", value: (it) => it.reason, kind: "unshown" },
    {
      title: "Setting",
      value: (it) => byName.get(it.node)?.desired_mode ?? null,
      cell: setting,
      kind: "minor",
    },
  ];
  return html`<${Heading} title="Destinations" lead="In auto, the controller follows its own advice." />
    <${Card} title="By demand" note="What each mode costs the whole mesh, with waiting priced in. That of the mode not in effect is an estimate.">
      <${Table} name="destinations" columns=${columns} rows=${destinations} order="-On demand" pageSize=${15}
        bulk=${canOperate && ((/** @type {string[]} */ names) => html`<${BulkModes} names=${names} />`)}
        empty=${html`No node has been sent to lately. Any node's mode can be set under <a href="/nodes">Nodes</a>.`} />
    <//>
    <${Card} title="Before and after" note="The whole mesh's signalling, for a minute on each side of a change of mode.">
      <${SwitchTable} steps=${overhead} changes=${mode_changes} />
    <//>
    <${Card} title="The controller's decisions" note="Savings are for the demand that really came, and may be negative.">
      <${Table} name="decisions" columns=${DECISIONS} rows=${decisions} order="-Time" pageSize=${10}
        empty="It has switched no node yet. It does so for nodes in auto, once the other mode is clearly cheaper." />
    <//>`;
}
