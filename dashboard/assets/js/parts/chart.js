// Figures over time, stacked or as lines, with marks. Patterns tell the series apart, as colours do.

import { useLayoutEffect, useRef, useState } from "../../vendor/preact.js";
import { uPlot } from "../../vendor/uplot.js";
import { moment, rate, shorten } from "../format.js";
import { html } from "../html.js";
import { useMesh } from "../mesh.js";
import { usePalette } from "../theme.js";
import { Awaited, Empty } from "./frame.js";

/** @import { Palette } from "../theme.js" */

/**
 * @typedef {{ name: string, style: number, values: (number | null)[] }} Series
 * @typedef {{ time: number, text: string }} Mark
 * @typedef {object} Plot
 * @property {string} label
 * @property {number[]} times
 * @property {Series[]} series
 * @property {Mark[]} [marks]
 * @property {boolean} [stacked]
 * @property {number} [height]
 * @property {(value: number) => string} [format] For values that are not bytes a second.
 * @property {boolean} [dots] Whether to mark each value, for a line with many gaps.
 */

const STYLES = 9;
const DASHES = [
  [],
  [7, 4],
  [2, 3],
  [10, 3, 2, 3],
  [4, 4],
  [14, 4],
  [2, 6],
  [7, 3, 2, 3, 2, 3],
  [14, 3, 5, 3],
];
/** Strokes on a tile of 8. */
const HATCHES = [
  "",
  "M-1 9 9-1",
  "M4 3.3v1.4",
  "M-1-1 9 9",
  "M0 4h8",
  "M4 0v8",
  "M-1 9 9-1M-1-1 9 9",
  "M0 4h8M4 0v8",
  "M2 4h4",
];
const FONT = "system-ui, sans-serif";
const MARK_ROWS = 2;
const MARK_HEIGHT = 15;

/** @param {Plot} plot */
export function Chart(plot) {
  const { lost } = useMesh();
  if (lost && !plot.times.length) return html`<${Awaited} />`;
  if (plot.times.length < 2)
    return html`<${Empty}>The chart starts once there are two readings.<//>`;
  return html`<${Drawn} ...${plot} />`;
}

/** @param {Plot} plot */
function Drawn(plot) {
  const { label, times, series, stacked, height = 220, format = rate } = plot;
  const [palette, [pointed, setPointed]] = [
    usePalette(),
    useState(/** @type {number | null} */ (null)),
  ];
  const holder = useRef(/** @type {HTMLDivElement | null} */ (null));
  const live = useRef({ plot, chart: /** @type {uPlot | null} */ (null) });
  live.current.plot = plot;
  const shape = JSON.stringify([series.map((it) => [it.name, it.style]), stacked, height]);
  // `shape` stands for what the options hold.
  useLayoutEffect(() => {
    const element = /** @type {HTMLDivElement} */ (holder.current);
    const size = () => ({ width: element.clientWidth, height });
    const settings = options(plot, palette, {
      draw: [(chart) => drawMarks(chart, live.current.plot.marks ?? [], palette)],
      setCursor: [(chart) => setPointed(chart.cursor.idx ?? null)],
    });
    const chart = new uPlot({ ...settings, ...size() }, columns(plot), element);
    const observer = new ResizeObserver(() => chart.setSize(size()));
    observer.observe(element);
    live.current.chart = chart;
    return () => {
      observer.disconnect();
      chart.destroy();
    };
  }, [shape, palette]);
  useLayoutEffect(() => live.current.chart?.setData(columns(plot)), [plot]);

  const at = Math.min(pointed ?? Infinity, times.length - 1);
  return html`<div class="chart">
    <div ref=${holder} role="img" aria-label=${label}></div>
    <ul class="legend">
      <li class="muted">${moment(times[at])}</li>
      ${series.map(
        ({ name, style, values }) => html`<li key=${name}>
          <${Swatch} look=${style} stacked=${stacked} palette=${palette} />
          <bdi>${shorten(name, 24)}</bdi><b>${values[at] === null ? "–" : format(values[at])}</b>
        </li>`,
      )}
    </ul>
  </div>`;
}

/**
 * In a stack, the top is drawn first and the rest over it.
 * @param {Plot} plot
 * @returns {uPlot.AlignedData}
 */
function columns({ times, series, stacked }) {
  if (!stacked) return [times, ...series.map((it) => it.values)];
  const sums = times.map(() => 0);
  /** @type {(value: number | null, at: number) => number | null} */
  const pile = (value, at) => {
    sums[at] += value ?? 0;
    return value === null ? null : sums[at];
  };
  return [times, ...series.map((it) => it.values.map(pile)).reverse()];
}

/**
 * @param {Plot} plot
 * @param {Palette} palette
 * @param {uPlot.Hooks.Arrays} hooks
 * @returns {Omit<uPlot.Options, "width" | "height">}
 */
function options({ series, stacked, marks, dots = false, format = rate }, palette, hooks) {
  const grid = { stroke: palette("line"), width: 1 };
  const axis = { stroke: palette("muted"), font: `12px ${FONT}`, ticks: { show: false }, grid };
  /** @param {Series} series */
  const look = ({ style }) => ({
    stroke: colour(style, palette),
    points: { show: dots, size: 4, fill: colour(style, palette) },
    ...(stacked
      ? { width: 1, fill: (/** @type {uPlot} */ it) => hatch(it.ctx, style, palette) }
      : { width: 2, dash: DASHES[style % STYLES].map((length) => length * devicePixelRatio) }),
  });
  return {
    hooks,
    padding: [marks ? MARK_ROWS * MARK_HEIGHT + 4 : 10, 28, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false, y: false }, points: { show: false } },
    scales: { y: { range: (_, __, most) => [0, Math.max(most * 1.05, 10)] } },
    axes: [
      { ...axis, grid: { show: false }, size: 28, space: 90, values: timeLabels },
      { ...axis, size: 70, values: (_, ticks) => ticks.map((tick) => format(tick)) },
    ],
    series: [{}, ...(stacked ? series.toReversed() : series).map(look)],
  };
}

/** @type {uPlot.Axis.DynamicValues} */
function timeLabels(_, ticks, __, ___, step) {
  /** @type {Intl.DateTimeFormatOptions} */
  const clock = { timeStyle: step < 60 ? "medium" : "short", hourCycle: "h23" };
  /** @type {Intl.DateTimeFormatOptions} */
  const day = { month: "short", day: "numeric" };
  return ticks.map((tick) => {
    const date = new Date(tick * 1000);
    const isMidnight = step >= 3600 && date.getHours() === 0;
    return date.toLocaleString([], isMidnight ? day : clock);
  });
}

/**
 * The newest first, so that theirs are the labels that fit.
 * @param {uPlot} chart
 * @param {Mark[]} marks
 * @param {Palette} palette
 */
function drawMarks(chart, marks, palette) {
  const { ctx, bbox } = chart;
  const unit = uPlot.pxRatio;
  const free = Array(MARK_ROWS).fill(Infinity);
  ctx.save();
  Object.assign(ctx, { font: `${12 * unit}px ${FONT}`, textAlign: "left", textBaseline: "top" });
  Object.assign(ctx, { fillStyle: palette("text"), strokeStyle: palette("text"), lineWidth: unit });
  ctx.setLineDash([3 * unit, 3 * unit]);
  for (const { time, text } of marks.toSorted((a, b) => b.time - a.time)) {
    const x = Math.round(chart.valToPos(time, "x", true));
    if (x < bbox.left || x > bbox.left + bbox.width) continue;
    const width = ctx.measureText(text).width;
    const left = Math.max(0, Math.min(x - width / 2, ctx.canvas.width - width));
    const row = free.findIndex((edge) => left + width < edge);
    if (row >= 0) {
      ctx.fillText(text, left, bbox.top - (row + 1) * MARK_HEIGHT * unit);
      free[row] = left - 8 * unit;
    }
    ctx.stroke(new Path2D(`M${x + 0.5} ${bbox.top}v${bbox.height}`));
  }
  ctx.restore();
}

/** @type {(style: number, palette: Palette) => string} */
const colour = (style, palette) => palette(`series-${style % STYLES}`);

/**
 * @param {CanvasRenderingContext2D} target
 * @param {number} style
 * @param {Palette} palette
 */
function hatch(target, style, palette) {
  const side = Math.round(8 * devicePixelRatio);
  const tile = new OffscreenCanvas(side, side);
  const pen = /** @type {OffscreenCanvasRenderingContext2D} */ (tile.getContext("2d"));
  pen.scale(side / 8, side / 8);
  pen.fillStyle = palette("surface");
  pen.fillRect(0, 0, 8, 8);
  pen.fillStyle = pen.strokeStyle = colour(style, palette);
  pen.globalAlpha = 0.4;
  pen.fillRect(0, 0, 8, 8);
  pen.globalAlpha = 0.8;
  pen.stroke(new Path2D(HATCHES[style % STYLES]));
  return target.createPattern(tile, "repeat") ?? colour(style, palette);
}

/** @param {{ look: number, stacked?: boolean, palette: Palette }} props */
function Swatch({ look, stacked, palette }) {
  const canvas = useRef(/** @type {HTMLCanvasElement | null} */ (null));
  useLayoutEffect(() => {
    const pen = canvas.current?.getContext("2d");
    if (!pen) return;
    const [width, height] = [22 * devicePixelRatio, 14 * devicePixelRatio];
    Object.assign(pen.canvas, { width, height });
    Object.assign(pen, { strokeStyle: colour(look, palette), lineWidth: 2 * devicePixelRatio });
    if (stacked) {
      pen.fillStyle = hatch(pen, look, palette);
      pen.fillRect(0, 0, width, height);
      pen.strokeRect(0, 0, width, height);
    } else {
      pen.setLineDash(DASHES[look % STYLES].map((length) => length * devicePixelRatio));
      pen.stroke(new Path2D(`M0 ${height / 2}h${width}`));
    }
  }, [look, stacked, palette]);
  return html`<canvas ref=${canvas} class="swatch" aria-hidden="true"></canvas>`;
}
