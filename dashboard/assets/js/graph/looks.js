// How nodes and links look, on the graph and in its legend. Shapes and dashes say what colours do.

/** @import { Link, MeshNode } from "../types.js" */

const LOSSY_BELOW = 0.7;
/** In bytes a second. Reports to the controller stay under it. */
const BUSY_FROM = 2000;

/** In the order of drawing. */
export const LINK_LOOKS = {
  good: { title: "link", colour: "wire", dash: [] },
  lossy: { title: "lossy", colour: "warn", dash: [1.5, 4] },
  busy: { title: "traffic", colour: "accent", dash: [] },
  stale: { title: "stale", colour: "bad", dash: [7, 5] },
};

/**
 * @param {Link} link
 * @returns {keyof typeof LINK_LOOKS}
 */
export function lookOf(link) {
  if (link.stale || !link.up) return "stale";
  return link.quality < LOSSY_BELOW ? "lossy" : "good";
}

/** @param {Link} link Both ways, in bytes a second. */
export function traffic({ data_bytes_per_second: [there, back] }) {
  return there + back;
}

/** @param {Link} link How many pixels its traffic adds: one for each fourfold. */
export function girth(link) {
  const rate = link.up ? traffic(link) : 0;
  return rate < BUSY_FROM ? 0 : Math.min(8, 2 + Math.floor(Math.log2(rate / BUSY_FROM) / 2));
}

/** @typedef {{ title: string, fill: string, stroke: string, outline: (x: number, y: number, r: number) => string }} NodeLook */

/** @type {NodeLook["outline"]} */
export const circle = (x, y, r) =>
  `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;

/** @type {Record<"onDemand" | "proactive" | "offline" | "gateway", NodeLook>} */
export const NODE_LOOKS = {
  onDemand: { title: "on demand", fill: "surface", stroke: "accent", outline: circle },
  proactive: {
    title: "proactive",
    fill: "special",
    stroke: "special",
    outline: (x, y, r) =>
      `M${x} ${y - 1.3 * r}L${x + 1.3 * r} ${y} ${x} ${y + 1.3 * r} ${x - 1.3 * r} ${y}z`,
  },
  offline: {
    title: "offline",
    fill: "surface",
    stroke: "bad",
    outline: (x, y, r) =>
      `${circle(x, y, r)}M${x - 0.4 * r} ${y - 0.4 * r}l${0.8 * r} ${0.8 * r}m0 ${-0.8 * r}l${-0.8 * r} ${0.8 * r}`,
  },
  gateway: {
    title: "gateway",
    fill: "good",
    stroke: "good",
    outline: (x, y, r) => `M${x} ${y - 2.6 * r - 2}l${0.6 * r + 1} ${0.9 * r + 1}h${-1.2 * r - 2}z`,
  },
};

/** @param {MeshNode} node */
export function looksOf({ online, mode, gateway }) {
  const body = NODE_LOOKS[!online ? "offline" : mode === "proactive" ? "proactive" : "onDemand"];
  return gateway ? [body, NODE_LOOKS.gateway] : [body];
}
