// The past of links and nodes: its period, its charts and its tables.

import { age, moment, percent, rate, roughly } from "../format.js";
import { html } from "../html.js";
import { href } from "../location.js";
import { useMesh } from "../mesh.js";
import { Chart } from "./chart.js";
import { Card, Choice, chosen, Empty } from "./frame.js";
import { Name, NodeLink } from "./names.js";
import { Table, timeColumn } from "./table.js";
import { Unfetched, useFetched } from "./use-fetched.js";

/** @import { Children, LinkRecord, NodeRecord } from "../types.js" */
/** @import { Column } from "./table.js" */

const PERIODS = { 3600: "Hour", 21600: "6 hours", 86400: "Day", 604800: "Week" };
const REFRESH_SECONDS = 20;
export const NOTHING_KNOWN =
  "Nothing is known of this time. An idle node reports every three minutes.";

export function PeriodChoice() {
  return html`<${Choice} name="period" label="Period" options=${PERIODS} />`;
}

/**
 * Asks about the period that the URL has chosen, and again every so often.
 * @param {string} what The last part of a path of the API.
 * @param {Record<string, string>} params
 */
export function useHistory(what, params) {
  const [{ now }, period] = [useMesh(), chosen("period", PERIODS)];
  const [path, since] = [`/api/v1/history/${what}`, now - (now % REFRESH_SECONDS) - Number(period)];
  return useFetched(
    href(path, { ...params, period }),
    now ? href(path, { ...params, since: `${since}` }) : "",
  );
}

/**
 * @template {{ time: number, seconds: number }} Step
 * @param {object} props
 * @param {string} props.label
 * @param {Step[]} props.steps
 * @param {Record<string, (step: Step) => number | null>} props.lines
 * @param {(value: number) => string} [props.format]
 */
export function StepChart({ label, steps, lines, format }) {
  // What is not known is a gap in the line.
  const points = steps.flatMap((step, at) => {
    const end = step.time + step.seconds;
    return [
      { time: step.time, step },
      ...(steps[at + 1]?.time > end ? [{ time: end, step: null }] : []),
    ];
  });
  const series = Object.entries(lines).map(([name, read], at) => ({
    name,
    style: [3, 5, 2][at],
    values: points.map(({ step }) => step && read(step)),
  }));
  if (series.every((it) => it.values.every((value) => value === null)))
    return html`<${Empty}>It is not known for this time.<//>`;
  return html`<${Chart} ...${{ label, series, format }} times=${points.map((it) => it.time)} height=${180} dots=${points.length < 90} />`;
}

/** @param {{ time: number, children: Children }} props A way to the topology as it was then. */
export function Then({ time, children }) {
  return html`<a class="time" href=${href("/topology", { at: `${time}` })}>${children}</a>`;
}

/** @param {{ nodes: string[], children?: Children }} props */
export function LinkLink({ nodes: [node, to], children }) {
  const period = chosen("period", PERIODS);
  const url = href("/link", { node, to, period: period === Object.keys(PERIODS)[0] ? "" : period });
  return html`<a href=${url}>${children ?? html`<${Name} of=${node} /> – <${Name} of=${to} />`}</a>`;
}

/** @typedef {LinkRecord & { key: string }} LinkRow */

/** @param {LinkRecord} link Both ways, in bytes a second. */
export const trafficOf = ({ data_bytes_per_second: [there, back] }) => there + back;
/** @param {number} kilobits */
export const bitRate = (kilobits) =>
  kilobits < 1e6
    ? `${Number((kilobits / 1e3).toPrecision(3))} Mbit/s`
    : `${Number((kilobits / 1e6).toPrecision(3))} Gbit/s`;

/** @type {Column<LinkRow>[]} */
export const LINK_FIGURES = [
  { title: "Worst", value: (it) => it.worst_quality, format: percent },
  { title: "Mean", value: (it) => it.quality, format: percent, kind: "minor" },
  {
    ...timeColumn("Worst at", (it) => (it.worst_quality < 1 ? it.worst_time : null), "–"),
    cell: (it) =>
      it.worst_quality < 1
        ? html`<${Then} time=${it.worst_time}>${moment(it.worst_time)}<//>`
        : "–",
  },
  {
    title: "Down for",
    value: (it) => it.down_seconds || null,
    format: age,
    unit: "s",
    kind: "minor",
  },
  { title: "Mean cost", value: (it) => it.cost, format: (it) => it.toFixed(1), kind: "minor" },
  {
    title: "Mean traffic",
    value: trafficOf,
    format: roughly(rate),
    unit: "B/s, estimated",
    kind: "minor",
  },
];

/** @param {{ links: LinkRecord[] }} props */
export function LinkRecords({ links }) {
  /** @type {Column<LinkRow>} */
  const name = {
    title: "Link",
    value: (it) => it.nodes.join(" – "),
    cell: (it) => html`<${LinkLink} nodes=${it.nodes} />`,
    kind: "name",
  };
  const rows = links.map((link) => ({ ...link, key: link.nodes.join("\n") }));
  return html`<${Table} name="link-history" columns=${[name, ...LINK_FIGURES]} rows=${rows} order="Worst" pageSize=${10} empty=${NOTHING_KNOWN} />`;
}

/** @param {{ node?: string }} props Of one node, or of all. */
export function LinkHistory({ node = "" }) {
  const { data, error } = useHistory("links", { node });
  return html`<${Card} title="How ${node ? "its" : "the"} links have been" note="A link's quality counts as 0 while it is down."
    tools=${!node && html`<${PeriodChoice} />`}>
    ${data ? html`<${LinkRecords} links=${data} />` : html`<${Unfetched} error=${error} />`}
  <//>`;
}

/** @param {NodeRecord} step */
export function stateOf(step) {
  if (!step.watched_seconds) return "not known, since the controller was down";
  // While it lasts, a node that is cut off cannot be told from one that is down.
  const cause = step.cause === "cut-off" ? "cut off, or down" : step.cause;
  if (step.offline_seconds) return `offline for ${age(step.offline_seconds)} (${cause})`;
  return step.no_uplink_seconds ? `no uplink for ${age(step.no_uplink_seconds)}` : "online";
}

/** @param {{ name: string }} props */
export function NodeHistory({ name }) {
  /** @type {import("./use-fetched.js").Fetched<NodeRecord[]>} */
  const { data: steps, error } = useHistory("node", { node: name });
  const content = !steps
    ? html`<${Unfetched} error=${error} />`
    : steps.length
      ? html`<${NodeSteps} steps=${steps} />`
      : html`<${Empty}>${NOTHING_KNOWN}<//>`;
  return html`<${Card} title="How it has been" tools=${html`<${PeriodChoice} />`}>${content}<//>`;
}

/** @param {{ steps: NodeRecord[] }} props */
function NodeSteps({ steps }) {
  /** @type {(step: NodeRecord, seconds: number) => number | null} */
  const unless = (step, seconds) =>
    step.watched_seconds ? 100 - (100 * seconds) / step.watched_seconds : null;
  /** @type {Record<string, (step: NodeRecord) => number | null>} */
  const presence = { online: (it) => unless(it, it.offline_seconds) };
  if (steps.some((it) => it.is_gateway))
    presence["with its uplink"] = (it) => unless(it, it.offline_seconds + it.no_uplink_seconds);
  /** @type {Record<string, (step: NodeRecord) => number | null>} */
  const sent = {
    signalling: (it) => it.signalling_bytes_per_second,
    "data, estimated": (it) => it.data_bytes_per_second,
  };
  const drops = { "packets dropped": (/** @type {NodeRecord} */ it) => it.dropped_packets };
  /** @param {NodeRecord} step */
  const standing = (step) =>
    `${!step.watched_seconds} ${step.cause} ${!step.no_uplink_seconds} ${step.gateway}`;
  const changes = steps.filter(
    (step, at) => at === 0 || standing(step) !== standing(steps[at - 1]),
  );
  /** @type {Column<NodeRecord & { key: string }>[]} */
  const columns = [
    {
      ...timeColumn("From", (it) => it.time),
      cell: (it) => html`<${Then} time=${it.time}>${moment(it.time)}<//>`,
    },
    { title: "State", value: (it) => stateOf(it).replace(/ for \d+ \w+/, ""), kind: "prose" },
    {
      title: "Gateway",
      value: (it) => it.gateway,
      cell: (it) => (it.gateway ? html`<${NodeLink} name=${it.gateway} />` : "–"),
    },
  ];
  return html`<div class="halves">
    <${StepChart} label="The share of the time that it was online" steps=${steps} lines=${presence} format=${(/** @type {number} */ it) => percent(it / 100)} />
    <${StepChart} label="What it sent in this period" steps=${steps} lines=${sent} />
    <${StepChart} label="What it dropped in each step" steps=${steps} lines=${drops} format=${(/** @type {number} */ it) => it.toLocaleString()} />
    <${Table} name="states" columns=${columns} rows=${changes.map((it) => ({ ...it, key: `${it.time}` }))} order="-From" pageSize=${5} isPlain empty="" />
  </div>`;
}
