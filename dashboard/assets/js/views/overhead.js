// Where does the airtime go?

import { useEffect, useState } from "../../vendor/preact.js";
import { newest } from "../api.js";
import { percent, rate, roughly } from "../format.js";
import { html } from "../html.js";
import { NONE, useSections } from "../mesh.js";
import { Card, Choice, chosen, Heading } from "../parts/frame.js";
import { NodeLink } from "../parts/names.js";
import { ReadingChart } from "../parts/readings.js";
import { KINDS, kindsIn, rateOf, SignallingChart } from "../parts/signalling.js";
import { Table } from "../parts/table.js";
import { attempt } from "../parts/toast.js";

/** @import { Column } from "../parts/table.js" */
/** @import { LogLine, Minute, ModeChange, Spender, Step } from "../types.js" */

const RANGES = { "10m": "10 minutes", "3h": "3 hours", day: "Day", week: "Week" };
/** @type {Record<string, number>} */
const MINUTES = { "3h": 180, day: 1440, week: 10_080 };
const POINTS = 360;
const CHARTED = 5;

export function Overhead() {
  const range = chosen("range", RANGES);
  // Chosen once, so that the lines hold still while the ranks jostle.
  const [charted, chart] = useState(/** @type {string[]} */ ([]));
  const sections = useSections(["overhead", "mode_changes", "spenders", "readings"], {
    charted: charted.join("\n"),
  });
  const { overhead = NONE, mode_changes = NONE, spenders, readings = NONE } = sections;
  useEffect(() => {
    if (charted.length || !spenders?.length) return;
    const dearest = spenders.toSorted(
      (a, b) => b.signalling_bytes_per_second - a.signalling_bytes_per_second,
    );
    chart(dearest.slice(0, CHARTED).map((it) => it.node));
  });
  const past = usePast(MINUTES[range]);
  const { steps, changes, gap } = past ?? { steps: overhead, changes: mode_changes, gap: Infinity };
  const lines = charted.map((node) => ({ name: node, node, field: "signalling_bytes_per_second" }));
  /** @param {string[]} names */
  const bulk = (names) => html`<button type="button" onClick=${() => chart(names.slice(0, 8))}>
    Chart ${names.length > 8 ? "the first 8" : "them"}
  </button>`;
  return html`<${Heading} title="Overhead" lead="What the routing itself sends, with Ethernet headers." />
    <${Card} title="By kind" note="Changes of mode are marked." tools=${html`<${Choice} name="range" label="Range" options=${RANGES} />`}>
      <${SignallingChart} steps=${steps} changes=${changes} gap=${gap} height=${260} />
      <${KindTable} steps=${steps} />
    <//>
    <${Card} title="By node" note="The chart has the last hour of those that send most. Select rows to chart others.">
      <${ReadingChart} label="Signalling over time, by node" readings=${readings} lines=${lines} changes=${mode_changes} />
      <p class="muted">The table has the last minute that each node reported. Its main kind is since its agent started.</p>
      <${Table} name="senders" columns=${SPENDERS} rows=${spenders} order="-Signalling" pageSize=${12} bulk=${bulk}
        empty="No node is online." />
    <//>`;
}

/** @type {Column<Spender>[]} */
const SPENDERS = [
  { title: "Node", value: (it) => it.node, cell: (it) => html`<${NodeLink} name=${it.node} />` },
  { title: "Signalling", value: (it) => it.signalling_bytes_per_second, format: rate, unit: "B/s" },
  {
    title: "Data",
    value: (it) => it.data_bytes_per_second,
    format: roughly(rate),
    unit: "B/s, estimated",
  },
  { title: "Main kind", value: (it) => it.main_kind, kind: "minor" },
];

/** @param {{ steps: Step[] }} props */
function KindTable({ steps }) {
  const rows = kindsIn(steps).map((key) => ({
    key,
    mean: steps.reduce((sum, step) => sum + rateOf(step, key), 0) / steps.length,
  }));
  const isRough = steps.some((step) => step.estimated);
  const total = rows.reduce((sum, row) => sum + row.mean, 0);
  /** @type {Column<(typeof rows)[number]>[]} */
  const columns = [
    { title: "Kind", value: (it) => it.key },
    {
      title: "Purpose",
      value: (it) => (Object.hasOwn(KINDS, it.key) ? KINDS[it.key] : ""),
      kind: "minor",
    },
    {
      title: "Mean",
      value: (it) => Math.round(it.mean),
      format: isRough ? roughly(rate) : rate,
      unit: isRough ? "B/s, estimated" : "B/s",
    },
    {
      title: "Share",
      value: (it) => Number((it.mean / total).toFixed(4)),
      format: isRough ? roughly(percent) : percent,
    },
  ];
  return (
    rows.length > 0 && html`<${Table} name="kinds" columns=${columns} rows=${rows} order="-Mean" />`
  );
}

/**
 * The stored history, fetched again each minute. Null if no minutes are asked for.
 * @param {number | undefined} minutes
 */
function usePast(minutes) {
  const [past, setPast] = useState({
    minutes: 0,
    gap: 0,
    steps: /** @type {Step[]} */ ([]),
    changes: /** @type {ModeChange[]} */ ([]),
  });
  useEffect(() => {
    if (!minutes) return;
    let isWanted = true;
    const load = async () => {
      /** @type {[Minute[], LogLine[]]} */
      const [history, log] = await Promise.all([
        newest("/api/v1/history", "minutes", minutes),
        newest("/api/v1/log", "events", 5000),
      ]);
      const start = (history[0]?.time ?? 0) - minutes * 60;
      const within = history.filter((it) => it.time > start);
      // By what there is, or a young controller's week would be one point.
      const width = 60 * Math.ceil(within.length / POINTS);
      const [steps, changes] = [average(within, width), log.flatMap(modeChanges)];
      if (isWanted) setPast({ minutes, gap: width * 2.5, steps, changes });
    };
    attempt(load);
    // A lost controller has a banner of its own.
    const timer = setInterval(() => document.hidden || load().catch(() => {}), 60_000);
    return () => {
      isWanted = false;
      clearInterval(timer);
    };
  }, [minutes]);
  if (!minutes) return null;
  return { ...past, steps: past.minutes === minutes ? past.steps : NONE };
}

/**
 * @param {Minute[]} history
 * @param {number} width In seconds.
 * @returns {Step[]}
 */
function average(history, width) {
  /** @type {Map<number, Minute[]>} */
  const groups = new Map();
  for (const minute of history) {
    const time = Math.ceil(minute.time / width) * width;
    if (!groups.get(time)?.push(minute)) groups.set(time, [minute]);
  }
  return [...groups].map(([time, minutes]) => {
    /** @type {Map<string, number>} */
    const rates = new Map();
    for (const [kind, sent] of minutes.flatMap((it) =>
      Object.entries(it.signalling_bytes_by_kind),
    )) {
      rates.set(kind, (rates.get(kind) ?? 0) + sent / 60 / minutes.length);
    }
    return { time, bytes_per_second: Object.fromEntries(rates), estimated: false };
  });
}

/**
 * @param {LogLine} line
 * @returns {ModeChange[]}
 */
function modeChanges({ kind, time, nodes, text }) {
  const mode = kind === "mode-changed" && text.split(" ").at(-1);
  return mode ? nodes.map((node) => ({ time, node, destination: null, mode })) : [];
}
