// Charts of what single nodes sent.

import { html } from "../html.js";
import { Chart } from "./chart.js";
import { marksOf } from "./signalling.js";

/** @import { ModeChange, Reading } from "../types.js" */

/**
 * @param {object} props
 * @param {string} props.label
 * @param {Reading[]} props.readings
 * @param {{ name: string, node: string, field: "signalling_bytes_per_second" | "data_bytes_per_second" }[]} props.lines
 * @param {ModeChange[]} props.changes
 */
export function ReadingChart({ label, readings, lines, changes }) {
  const times = [...new Set(readings.map((it) => it.time))].sort((a, b) => a - b);
  const series = lines.map(({ name, node, field }, style) => {
    const own = new Map(
      readings.filter((it) => it.node === node).map((it) => [it.time, it[field]]),
    );
    return { name, style, values: times.map((time) => own.get(time) ?? null) };
  });
  return html`<${Chart} ...${{ label, times, series }} marks=${marksOf(changes)} />`;
}
