// How has this link been?

import { delay, percent, rate, roughly } from "../format.js";
import { html } from "../html.js";
import { href, param } from "../location.js";
import { useMesh, useSections } from "../mesh.js";
import { AlertList } from "../parts/alerts.js";
import { Card, Empty, Heading } from "../parts/frame.js";
import {
  bitRate,
  LINK_FIGURES,
  NOTHING_KNOWN,
  PeriodChoice,
  StepChart,
  useHistory,
} from "../parts/history.js";
import { LinkState } from "../parts/links.js";
import { LogTable } from "../parts/log.js";
import { NodeLink } from "../parts/names.js";
import { Table, timeColumn } from "../parts/table.js";
import { Unfetched } from "../parts/use-fetched.js";

/** @import { LinkRecord, LogLine } from "../types.js" */

export function LinkPage() {
  const [{ links, alerts }, { log }] = [useMesh(), useSections(["log"])];
  const [node, to] = [param("node"), param("to")];
  /** @param {string[]} names */
  const hasBoth = (names) => names.includes(node) && names.includes(to);
  const [link, own] = [
    links.find((it) => hasBoth(it.ends)),
    alerts.filter((it) => hasBoth(it.nodes)),
  ];
  /** @type {import("../parts/use-fetched.js").Fetched<LinkRecord[]>} */
  const { data: steps, error } = useHistory("link", { node, to });
  /** @param {LogLine} line */
  const isOfIt = (line) =>
    hasBoth(line.nodes) ||
    [`${node} and ${to}`, `${to} and ${node}`].some((it) => line.text.includes(`between ${it}`));
  const lead =
    link?.up && !link.stale
      ? `Its quality is ${roughly(percent)(link.quality)} now, and its cost ${link.cost.toFixed(1)}.`
      : "It is not known to work now.";
  return html`<${Heading} lead=${lead}
      title=${html`<${NodeLink} name=${node} /> – <${NodeLink} name=${to} /> ${link && html`<${LinkState} link=${link} />`}`}>
      ${link && html`<a class="button" href=${href("/topology", { node: link.ends[0], to: link.ends[1] })}>On the graph</a>`}
      <${PeriodChoice} />
    <//>
    ${own.length > 0 && html`<${Card} title="Alerts"><${AlertList} alerts=${own} /><//>`}
    ${!steps ? html`<${Unfetched} error=${error} />` : steps.length ? html`<${Steps} steps=${steps} />` : html`<${Empty}>${NOTHING_KNOWN}<//>`}
    <${Card} title="Events">
      <${LogTable} name="log" newest=${log} only=${isOfIt} pageSize=${10} empty="No event names it." />
    <//>`;
}

/** @param {{ steps: LinkRecord[] }} props */
function Steps({ steps }) {
  const [a, b] = steps[0].nodes;
  /** @type {(title: string, lines: Record<string, (step: LinkRecord) => number | null>, format: (value: number) => string, note?: string) => unknown} */
  const chart = (title, lines, format, note) =>
    html`<${Card} title=${title} note=${note}><${StepChart} label="${title} over time" ...${{ steps, lines, format }} /><//>`;
  const traffic = Object.fromEntries(
    [a, b].map((name, end) => [
      `from ${name}`,
      (/** @type {LinkRecord} */ it) => it.data_bytes_per_second[end],
    ]),
  );
  const rows = steps.map((step) => ({ ...step, key: `${step.time}` }));
  /** @type {typeof LINK_FIGURES} */
  const columns = [
    { ...timeColumn("From", (it) => it.time), kind: "minor" },
    ...LINK_FIGURES,
    { title: "Rate", value: (it) => it.rate_kilobits, unit: "kbit/s", kind: "unshown" },
    { title: "Round trip", value: (it) => it.round_trip_milliseconds, unit: "ms", kind: "unshown" },
  ];
  return html`${chart("Quality", { mean: (it) => it.quality * 100, worst: (it) => it.worst_quality * 100 }, (it) => percent(it / 100), "The chance that a broadcast gets there, and another back. It is 0 while the link is down.")}
    <div class="halves">
      ${chart("Traffic", traffic, rate, "It is an estimate.")}
      ${chart("Cost", { cost: (it) => it.cost }, (it) => it.toFixed(1), "A perfect, fast link costs 1.")}
      ${chart("Round trip", { "round trip": (it) => it.round_trip_milliseconds }, delay)}
      ${chart("Rate", { rate: (it) => it.rate_kilobits }, bitRate)}
    </div>
    <${Card} title="Steps" note="The worst first."><${Table} name="steps" columns=${columns} rows=${rows} order="Worst" pageSize=${5} empty="" /><//>`;
}
