// The mesh's signalling by kind, and what changes of mode did to it.

import { count, rate, shorten } from "../format.js";
import { html } from "../html.js";
import { Chart } from "./chart.js";
import { Mode } from "./mode.js";
import { NodeLinks } from "./names.js";
import { Table, timeColumn } from "./table.js";

/** @import { ModeChange, Step } from "../types.js" */
/** @import { Column } from "./table.js" */

/** @type {Record<string, string>} In the order of the stack, the steadiest lowest. */
export const KINDS = {
  hello: "Hellos and beacons",
  proactive: "The upkeep of proactive routes",
  reply: "Answers, and the upkeep of active routes",
  request: "Route requests",
  probe: "Probes of links",
  error: "News that a route is gone",
  handshake: "Challenges to new neighbours",
  claim: "Checks that no address has two owners",
};
/** Changes that come this close together are one act. */
const TOGETHER_SECONDS = 3;
const COMPARED_SECONDS = 60;

/** @typedef {{ key: string, time: number, mode: string, nodes: string[] }} Switch */

/** @param {ModeChange[]} changes */
function group(changes) {
  /** @type {Switch[]} */
  const switches = [];
  for (const { time, mode, node } of changes.toSorted((a, b) => a.time - b.time)) {
    const last = switches.at(-1);
    if (last?.mode === mode && time - last.time < TOGETHER_SECONDS) last.nodes.push(node);
    else switches.push({ key: `${time} ${node}`, time, mode, nodes: [node] });
  }
  return switches;
}

/** @param {ModeChange[]} changes */
export function marksOf(changes) {
  return group(changes).map(({ time, mode, nodes }) => {
    const who = nodes.length > 1 ? count(nodes.length, "node") : shorten(nodes[0], 14);
    return { time, text: `${who} → ${mode}` };
  });
}

/** @param {Step[]} steps */
export function kindsIn(steps) {
  const seen = new Set(steps.flatMap((step) => Object.keys(step.bytes_per_second)));
  return [...new Set([...Object.keys(KINDS), ...seen])].filter((kind) => seen.has(kind));
}

/** @type {(step: Step, kind: string) => number} */
export const rateOf = ({ bytes_per_second: rates }, kind) =>
  Object.hasOwn(rates, kind) ? rates[kind] : 0;

/** @param {{ steps: Step[], changes: ModeChange[], height?: number, gap?: number }} props */
export function SignallingChart({ steps, changes, height, gap = Infinity }) {
  // Where the controller was away, the line breaks.
  const points = steps
    .toSorted((a, b) => a.time - b.time)
    .flatMap((step, at, all) => (step.time - all[at - 1]?.time > gap ? [null, step] : [step]));
  const times = points.map((step, at) => step?.time ?? Number(points[at - 1]?.time) + 1);
  const series = kindsIn(steps).map((name) => ({
    name,
    style: Math.max(0, Object.keys(KINDS).indexOf(name)),
    values: points.map((step) => step && rateOf(step, name)),
  }));
  const marks = marksOf(changes);
  const estimated = steps.some((step) => step.estimated);
  return html`<${Chart} label="Signalling over time, by kind" stacked ...${{ times, series, marks, height }} />
    ${estimated && html`<p class="muted">The last minutes are partly an estimate, since idle nodes report only every three.</p>`}`;
}

/** @param {{ steps: Step[] | undefined, changes: ModeChange[] }} props */
export function SwitchTable({ steps, changes }) {
  /** @param {number} start */
  const mean = (start) => {
    const within = (steps ?? []).filter(
      ({ time }) => time > start && time <= start + COMPARED_SECONDS,
    );
    const rates = within.flatMap((step) => Object.values(step.bytes_per_second));
    return within.length ? Math.round(rates.reduce((a, b) => a + b, 0) / within.length) : null;
  };
  const rows = group(changes).map((it) => ({
    ...it,
    before: mean(it.time - COMPARED_SECONDS),
    after: mean(it.time),
  }));
  /** @type {Column<(typeof rows)[number]>[]} */
  const columns = [
    timeColumn("Time", (it) => it.time),
    {
      title: "Node",
      value: (it) => it.nodes.join(", "),
      cell: (it) => html`<${NodeLinks} names=${it.nodes} />`,
    },
    { title: "Became", value: (it) => it.mode, cell: (it) => html`<${Mode} mode=${it.mode} />` },
    { title: "Before", value: (it) => it.before, format: rate, unit: "B/s" },
    { title: "After", value: (it) => it.after, format: rate, unit: "B/s" },
  ];
  return html`<${Table} name="switches" columns=${columns} rows=${steps && rows} order="-Time" pageSize=${10}
    empty="No mode has changed in the last ten minutes. Switch one, and its effect shows here." />`;
}
