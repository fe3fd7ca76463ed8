// The mesh's signalling by kind, with the changes of mode marked.

import { count, shorten } from "../format.js";
import { html } from "../html.js";
import { Chart } from "./chart.js";

/** @import { ModeChange, Step } from "../types.js" */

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
  name: "Look-ups of names",
  multicast: "Finding the listeners of groups",
};
/** Changes that come this close together are one act. */
const TOGETHER_SECONDS = 3;

/** @typedef {{ time: number, mode: string, subjects: string[] }} Switch */

/** @param {ModeChange[]} changes */
function group(changes) {
  /** @type {Switch[]} */
  const switches = [];
  for (const { time, mode, node, destination } of changes.toSorted((a, b) => a.time - b.time)) {
    const [last, subject] = [switches.at(-1), destination ?? node];
    if (last?.mode === mode && time - last.time < TOGETHER_SECONDS) last.subjects.push(subject);
    else switches.push({ time, mode, subjects: [subject] });
  }
  return switches;
}

/** @param {ModeChange[]} changes */
export function marksOf(changes) {
  return group(changes).map(({ time, mode, subjects }) => {
    const who =
      subjects.length > 1 ? count(subjects.length, "switch", "switches") : shorten(subjects[0], 18);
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
