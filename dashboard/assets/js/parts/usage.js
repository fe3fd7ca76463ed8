// What a destination costs, and what its switches did. An estimate always has its mark.

import { bytes, capitalised, count, delay, figure, sentence } from "../format.js";
import { html } from "../html.js";
import { Chart } from "./chart.js";
import { Mode } from "./mode.js";
import { NodeLink } from "./names.js";
import { Table, timeColumn } from "./table.js";

/** @import { Column } from "./table.js" */
/** @import { Decision, Usage, UsageStep } from "../types.js" */

/** @type {Record<string, string>} */
const MAKERS = {
  policy: "the policy",
  operator: "an operator",
  "local-operator": "an operator, on the node",
  node: "its node",
};
/** @type {Record<string, string>} */
const TONES = { better: "good", worse: "bad", mixed: "warn" };

/** @param {Usage | null | undefined} usage */
export function bytesOf(usage) {
  return usage ? `${usage.estimated ? "≈ " : ""}${figure(usage.bytes_per_second, "B/s")}` : "–";
}

/**
 * @param {Usage | null | undefined} usage
 * @param {string} mark
 */
export function waitOf(usage, mark = "") {
  const wait = usage?.wait_milliseconds;
  return typeof wait === "number" ? `${mark}${figure(wait, "ms")}` : "–";
}

/** @param {Usage} usage Empty if there was none. */
export function troubleOf({ repair_bytes, repair_wait_seconds, failed_searches }) {
  return [
    repair_bytes && `${bytes(repair_bytes)} of repairs`,
    repair_wait_seconds && `${delay(repair_wait_seconds * 1000)} held up`,
    failed_searches && count(failed_searches, "failed search", "failed searches"),
  ]
    .filter(Boolean)
    .join(", ");
}

/** @param {{ steps: UsageStep[], switches: Decision[] }} props */
export function UsageCharts({ steps, switches }) {
  const points = steps.toSorted((a, b) => a.time - b.time);
  const times = points.map((it) => it.time);
  const marks = switches.map(({ time, mode }) => ({ time, text: `→ ${mode}` }));
  /** @type {(name: string, style: number, read: (usage: Usage) => number | null) => object} */
  const series = (name, style, read) => ({
    name,
    style,
    values: points.map((it) => read(it.usage)),
  });
  const common = { times, marks, height: 170 };
  const signalling = [
    series("for flows", 1, (it) => it.bytes_per_second),
    series("for repairs", 5, (it) => it.repair_bytes / Math.max(1, it.seconds)),
  ];
  return html`<div class="thirds">
    <${Chart} label="Its signalling over time" stacked series=${signalling} ...${common} />
    <${Chart} label="The wait of its first packets over time" dots format=${delay} ...${common}
      series=${[series("first-packet wait", 3, (it) => it.wait_milliseconds)]} />
    <${Chart} label="Its flows over time" format=${(/** @type {number} */ it) => figure(it, "/min")} ...${common}
      series=${[series("flows", 0, (it) => it.flows_per_minute)]} />
  </div>`;
}

/**
 * @param {"before" | "after"} side
 * @returns {Column<Decision>[]}
 */
function sideColumns(side) {
  const title = capitalised(side);
  /** @param {Decision} it */
  const cell = ({ [side]: usage }) =>
    usage
      ? html`${bytesOf(usage)}, ${waitOf(usage)}<br /><span class="muted">${figure(usage.flows_per_minute, "flows/min")}</span>`
      : "–";
  return [
    { title, value: (it) => it[side]?.bytes_per_second ?? null, cell, unit: "B/s", kind: "minor" },
    {
      title: `Wait ${side}`,
      value: (it) => it[side]?.wait_milliseconds ?? null,
      unit: "ms",
      kind: "unshown",
    },
    {
      title: `Flows a minute ${side}`,
      value: (it) => it[side]?.flows_per_minute ?? null,
      kind: "unshown",
    },
  ];
}

/** @param {Decision} it */
function verdict({ verdict, verdict_text, settled }) {
  const isGiven = !["too-early", "unknown"].includes(verdict);
  const word = `${verdict}${settled ? "" : " so far"}`;
  return html`${isGiven && html`<span class="badge ${TONES[verdict] ?? ""}">${word}</span> `}${capitalised(sentence(verdict_text))}`;
}

/** @param {{ name: string, switches: Decision[] | undefined, isOfOne?: boolean }} props */
export function SwitchTable({ name, switches, isOfOne }) {
  const subject = isOfOne ? "unshown" : "";
  /** @type {Column<Decision>[]} */
  const columns = [
    { ...timeColumn("Time", (it) => it.time), kind: isOfOne ? "" : "minor" },
    {
      title: "Destination",
      value: (it) => `${it.destination} ${it.node}`.trim(),
      cell: (it) => html`${it.destination}<br /><${NodeLink} name=${it.node} />`,
      kind: subject,
    },
    {
      title: "Became",
      value: (it) => it.mode,
      cell: (it) =>
        html`<${Mode} mode=${it.mode} /><br /><span class="muted minor" title=${it.reason}>by ${MAKERS[it.by] ?? it.by}</span>`,
    },
    { title: "By", value: (it) => it.by, kind: "unshown" },
    { title: "Why", value: (it) => it.reason, kind: "unshown" },
    ...sideColumns("before"),
    ...sideColumns("after"),
    { title: "Verdict", value: (it) => it.verdict_text, cell: verdict, kind: "prose" },
  ];
  return html`<${Table} name=${name} columns=${columns} rows=${switches} order="-Time" pageSize=${isOfOne ? 3 : 10}
    isPlain=${isOfOne} empty="No mode has been switched." />`;
}
