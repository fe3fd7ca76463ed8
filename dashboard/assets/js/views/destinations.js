// What should be proactive, and did it help?

import { age, capitalised, count, figure, moment, sentence } from "../format.js";
import { html } from "../html.js";
import { choose, param } from "../location.js";
import { NONE, useMesh, useSections } from "../mesh.js";
import { Card, Facts, Heading } from "../parts/frame.js";
import { Groups } from "../parts/groups.js";
import { DestinationSwitch, Mode, ModeSwitch } from "../parts/mode.js";
import { NodeLink } from "../parts/names.js";
import { Table } from "../parts/table.js";
import { bytesOf, SwitchTable, troubleOf, UsageCharts, waitOf } from "../parts/usage.js";

/** @import { Column } from "../parts/table.js" */
/** @import { Decision, Destination, Spending, UsageStep } from "../types.js" */

/** @param {Destination} it */
function opener({ key, destination, whole_node }) {
  const isOpen = param("open") === key;
  return html`<button type="button" class="opener" aria-expanded=${isOpen}
    onClick=${() => choose({ open: isOpen ? "" : key })}>${whole_node ? "all" : destination}</button>`;
}

/** @param {Destination} it */
function advice({ advice, mode, usage }) {
  return html`${advice === mode ? html`<span class="muted">keep</span>` : html`<b>make it ${advice}</b>`}
    ${usage.failed_searches > 0 && html` <span class="badge warn">searches fail</span>`}`;
}

/** @type {Column<Destination>[]} */
const COLUMNS = [
  { title: "Destination", value: (it) => it.destination, cell: opener },
  {
    title: "Node",
    value: (it) => it.node,
    cell: (it) => html`<${NodeLink} name=${it.node} />`,
    kind: "minor",
  },
  {
    title: "Mode",
    value: (it) => it.mode,
    cell: (it) =>
      html`<${Mode} mode=${it.mode} />${it.automatic && html` <span class="muted minor">auto</span>`}`,
  },
  {
    title: "Flows a minute",
    value: (it) => it.usage.flows_per_minute,
    format: (it) => it.toFixed(1),
    kind: "minor",
  },
  {
    title: "Signalling",
    value: (it) => it.usage.bytes_per_second,
    cell: (it) => bytesOf(it.usage),
    format: String,
    unit: "B/s",
  },
  { title: "Signalling is estimated", value: (it) => `${it.usage.estimated}`, kind: "unshown" },
  {
    title: "Wait",
    value: (it) => it.usage.wait_milliseconds,
    cell: (it) => waitOf(it.usage),
    format: String,
    unit: "ms",
    kind: "minor",
  },
  {
    title: "In the other mode",
    value: (it) => it.other_mode.bytes_per_second,
    cell: (it) =>
      html`<span class="muted">${bytesOf(it.other_mode)}, ${waitOf(it.other_mode, "≈ ")}</span>`,
    format: String,
    unit: "B/s, estimated",
    kind: "minor",
  },
  { title: "Advice", value: (it) => it.advice, cell: advice, kind: "minor" },
  { title: "Reason", value: (it) => it.reason, kind: "unshown" },
];

export function Destinations() {
  const opened = param("open");
  const {
    destinations,
    decisions,
    spending,
    groups,
    usage = NONE,
  } = useSections(["destinations", "decisions", "spending", "groups", "usage"], { opened });
  /** @param {Destination} it */
  const detail = (it) =>
    it.key === opened &&
    html`<${Opened} row=${it} steps=${usage} decisions=${decisions ?? NONE} />`;
  return html`<${Heading} title="Destinations" lead="Each address and LAN has a mode. In auto, the controller follows its own advice." />
    <${Card} title="What each costs" note="The whole mesh's signalling for it, and the wait of a first packet, over up to five minutes. ≈ marks an estimate.">
      <${Table} name="destinations" columns=${COLUMNS} rows=${destinations} order="-Signalling" pageSize=${15} detail=${detail}
        empty=${html`Nothing has been sent to lately. Any mode can be set on a node's page, under <a href="/nodes">Nodes</a>.`} />
      <${Rest} spending=${spending} />
    <//>
    <${Groups} groups=${groups} />
    <${Card} title="Switches" note="Each destination's own figures on both sides. A verdict is for the flows that came after the switch.">
      <${SwitchTable} name="switches" switches=${decisions} />
    <//>`;
}

/** @param {{ row: Destination, steps: UsageStep[], decisions: Decision[] }} props */
function Opened({ row, steps, decisions }) {
  const node = useMesh().byName.get(row.node);
  const own = decisions.filter((it) => it.node === row.node && it.destination === row.destination);
  const setting = row.whole_node
    ? html`<${ModeSwitch} node=${node} />`
    : html`<${DestinationSwitch} node=${node} destination=${row.destination} />`;
  const trouble = troubleOf(row.usage);
  return html`<div class="opened">
    <div class="heading">
      <p>
        <b>${row.advice === row.mode ? `Keep it ${row.mode}.` : `Make it ${row.advice}.`}</b>
        ${" "}${capitalised(sentence(row.reason))}
        ${trouble && html`<br /><span class="muted">Not counted as demand: ${trouble}.</span>`}
      </p>
      ${node && setting}
    </div>
    <div class="narrow">
      <${Facts} facts=${[
        ["Node", html`<${NodeLink} name=${row.node} />`],
        ["Flows a minute", row.usage.flows_per_minute.toFixed(1)],
        ["Wait", waitOf(row.usage)],
        ["In the other mode", `${bytesOf(row.other_mode)}, ${waitOf(row.other_mode, "≈ ")}`],
      ]} />
    </div>
    <${UsageCharts} steps=${steps} switches=${own} />
    ${own.length > 0 && html`<${SwitchTable} name="its-switches" switches=${own} isOfOne />`}
  </div>`;
}

/** @param {{ spending: Spending | undefined }} props */
function Rest({ spending: it }) {
  if (!it?.seconds) return null;
  /** @param {number} bytes */
  const rate = (bytes) => figure(bytes, "B/s");
  return html`<p class="muted" id="spending">
    In the ${age(it.seconds)} up to ${moment(it.time)}, the mesh sent ${rate(it.destination_bytes_per_second)} for
    destinations, ${rate(it.repair_bytes_per_second)} for repairs and switches, ${rate(it.upkeep_bytes_per_second)} as
    upkeep and ${rate(it.other_bytes_per_second)} for anything else.
    ${it.nodes_not_charging > 0 && ` That has all of ${count(it.nodes_not_charging, "node")} that cannot tell destinations apart.`}
  </p>`;
}
