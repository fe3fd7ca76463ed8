// Paints the graph. Like things go in one path, since a large mesh has thousands.

import { age, percent, rate, roughly, shorten } from "../format.js";
import { placeLabels } from "./labels.js";
import { circle, girth, LINK_LOOKS, lookOf, looksOf, traffic } from "./looks.js";

/** @import { Palette } from "../theme.js" */
/** @import { Link, MeshNode, Point } from "../types.js" */
/** @import { Places } from "./places.js" */

/**
 * Routes to one destination.
 * @typedef {object} Overlay
 * @property {{ from: string, to: string, isFollowed: boolean }[]} hops
 * @property {Map<string, number>} distances
 *
 * @typedef {object} Scene
 * @property {MeshNode[]} nodes
 * @property {Link[]} links
 * @property {Places} places
 * @property {string[]} marked Nodes.
 * @property {string} [markedLink] Its key.
 * @property {Overlay} [overlay]
 * @property {Set<string>} [atRisk] The nodes that the loss of what is marked would cut off.
 * @property {Set<string>} [located] On a map, the nodes whose places are real.
 * @property {(pen: CanvasRenderingContext2D, frame: Frame) => void} [background]
 * @property {number} now
 * @property {Palette} palette
 *
 * @typedef {{ x: number, y: number, k: number, width: number, height: number }} Frame
 */

const FONT = "12px system-ui, sans-serif";
const LINE_HEIGHT = 14;
const MAX_LABELS = 250;
/** In pixels for a usual link. From here on, links are labelled with their figures. */
const ROOMY = 110;

/** @param {Frame} frame */
export function radiusIn({ k }) {
  return Math.min(11, Math.max(2, Math.sqrt(k) * 0.85));
}

/** @type {(frame: Frame, point: Point) => Point} */
export const project = ({ x, y, k }, point) => ({ x: point.x * k + x, y: point.y * k + y });

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {Frame} frame
 * @param {Scene} scene
 */
export function draw(pen, frame, scene) {
  const spots = new Map([...scene.places].map(([name, point]) => [name, project(frame, point)]));
  /** @type {(a: Point, b?: Point) => boolean} */
  const isInSight = (a, b = a) =>
    Math.max(a.x, b.x) > -30 &&
    Math.min(a.x, b.x) < frame.width + 30 &&
    Math.max(a.y, b.y) > -30 &&
    Math.min(a.y, b.y) < frame.height + 30;
  /** @type {<T>(it: T, from: string, to: string) => (T & { a: Point, b: Point })[]} */
  const span = (it, from, to) => {
    const [a, b] = [spots.get(from), spots.get(to)];
    return a && b && isInSight(a, b) ? [{ ...it, a, b }] : [];
  };
  const links = scene.links.flatMap((link) => span({ link }, ...link.ends));
  const nodes = scene.nodes.flatMap((node) => span({ node }, node.name, node.name));
  const hops = scene.overlay?.hops.flatMap((hop) => span(hop, hop.from, hop.to)) ?? [];
  const radius = radiusIn(frame);

  pen.clearRect(0, 0, frame.width, frame.height);
  scene.background?.(pen, frame);
  drawRisk(pen, scene, nodes, radius);
  drawLinks(pen, scene, links, radius);
  drawHops(pen, scene.palette, hops, radius);
  const labels = [
    ...nodeLabels(scene, nodes, radius),
    ...linkLabels(scene, links, frame.k >= ROOMY && !scene.overlay),
  ];
  drawLabels(
    pen,
    scene.palette,
    labels,
    nodes.map(({ a }) => ({ ...a, width: 2 * radius + 2, height: 2 * radius + 2 })),
  );
  drawNodes(pen, scene, nodes, radius);
}

/** @typedef {{ link: Link, a: Point, b: Point }} LinkInSight */
/** @typedef {{ node: MeshNode, a: Point }} NodeInSight */
/** @typedef {Point & { text: string, colour: string, rank: number, gap: number, isNeeded?: boolean }} Label */

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {Scene} scene
 * @param {NodeInSight[]} nodes
 * @param {number} radius
 */
function drawRisk(pen, { palette, atRisk }, nodes, radius) {
  const rings = nodes
    .filter(({ node }) => atRisk?.has(node.name))
    .map(({ a }) => circle(a.x, a.y, radius * 1.8 + 3));
  pen.save();
  Object.assign(pen, { fillStyle: palette("warn"), globalAlpha: 0.4 });
  pen.fill(new Path2D(rings.join("")));
  pen.restore();
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {Scene} scene
 * @param {LinkInSight[]} links
 * @param {number} radius
 */
function drawLinks(pen, { palette, overlay, marked, markedLink }, links, radius) {
  // A line of a pixel or less is painted many times faster.
  const thin = links.length > 400 ? Math.min(1 / devicePixelRatio, radius / 6) : 1.5;
  /** @type {(chosen: LinkInSight[], colour: string, width: number, dash?: number[]) => void} */
  const stroke = (chosen, colour, width, dash = []) => {
    Object.assign(pen, { strokeStyle: palette(colour), lineWidth: width });
    pen.setLineDash(dash);
    for (const { a, b } of chosen) {
      pen.beginPath();
      pen.moveTo(a.x, a.y);
      pen.lineTo(b.x, b.y);
      pen.stroke();
    }
  };
  pen.save();
  pen.globalAlpha = 0.25;
  stroke(
    links.filter(({ link }) => link.key === markedLink),
    "text",
    14,
  );
  pen.globalAlpha = overlay ? 0.15 : 0.45;
  for (const it of links.filter(({ link }) => girth(link))) {
    stroke([it], LINK_LOOKS.busy.colour, thin + girth(it.link) * (overlay ? 0 : 1.2));
  }
  for (const [name, { colour, dash }] of Object.entries(LINK_LOOKS)) {
    const alike = links.filter(({ link }) => lookOf(link) === name);
    pen.globalAlpha = overlay && name !== "stale" ? 0.45 : 1;
    stroke(alike, colour, name === "good" ? thin : thin * (thin > 1 ? 1.4 : 1), dash);
    if (overlay || thin > 1) continue;
    const own = alike.filter(({ link }) => link.ends.some((end) => marked.includes(end)));
    stroke(own, name === "good" ? "text" : colour, own.length > 50 ? thin : 2, dash);
  }
  pen.restore();
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {Palette} palette
 * @param {{ a: Point, b: Point, isFollowed: boolean }[]} hops
 * @param {number} radius
 */
function drawHops(pen, palette, hops, radius) {
  const hasSource = hops.some((hop) => hop.isFollowed);
  const plain = hops.length > 400 ? 1 / devicePixelRatio : hasSource ? 1.3 : 2;
  for (const { a, b, isFollowed } of hops.toSorted((p, q) => +p.isFollowed - +q.isFollowed)) {
    const [width, length] = [isFollowed ? 3.5 : plain, Math.hypot(b.x - a.x, b.y - a.y)];
    const head = Math.min(radius * 0.6 + width * 1.8, length / 3);
    // Half way, since a name would hide one at the end.
    const tip = (length + head) / 2;
    pen.save();
    pen.translate(a.x, a.y);
    pen.rotate(Math.atan2(b.y - a.y, b.x - a.x));
    pen.fillStyle = pen.strokeStyle = palette(hasSource && !isFollowed ? "wire" : "accent");
    pen.lineWidth = width;
    pen.stroke(new Path2D(`M0 0H${length}`));
    pen.fill(new Path2D(`M${tip} 0l${-head} ${head / 2}v${-head}z`));
    pen.restore();
  }
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {Scene} scene
 * @param {NodeInSight[]} nodes
 * @param {number} radius
 */
function drawNodes(pen, { palette, marked, located }, nodes, radius) {
  pen.lineWidth = Math.min(2.5, radius / 2.5);
  // The rare ones go on top, and stay large enough to find.
  const isRare = (/** @type {NodeInSight} */ { node }) => !node.online || node.mode === "proactive";
  for (const it of nodes.toSorted((p, q) => +isRare(p) - +isRare(q))) {
    pen.setLineDash(located && !located.has(it.node.name) ? [3, 2.5] : []);
    for (const { fill, stroke, outline } of looksOf(it.node)) {
      const path = new Path2D(outline(it.a.x, it.a.y, isRare(it) ? Math.max(radius, 4) : radius));
      Object.assign(pen, { fillStyle: palette(fill), strokeStyle: palette(stroke) });
      pen.fill(path);
      pen.stroke(path);
    }
  }
  pen.setLineDash([]);
  Object.assign(pen, { strokeStyle: palette("text"), lineWidth: 2 });
  for (const { a } of nodes.filter(({ node }) => marked.includes(node.name))) {
    pen.stroke(new Path2D(circle(a.x, a.y, radius * 1.3 + 5)));
  }
}

/**
 * @param {Scene} scene
 * @param {NodeInSight[]} nodes
 * @param {number} radius
 * @returns {Label[]}
 */
function nodeLabels({ marked, overlay }, nodes, radius) {
  const followed = new Set(overlay?.hops.filter((hop) => hop.isFollowed).map((hop) => hop.from));
  return nodes.flatMap(({ node, a }) => {
    const isMarked = marked.includes(node.name);
    const ranks = [
      true,
      node.gateway || node.mode === "proactive",
      !node.online,
      followed.has(node.name),
      isMarked,
    ];
    const rank = 1 + ranks.lastIndexOf(true);
    if (rank === 1 && nodes.length > MAX_LABELS * 2) return [];
    const distance = overlay?.distances.get(node.name);
    const note = node.online ? distance?.toFixed(1) : "offline";
    // The isolate keeps a name from right to left from swapping places with its note.
    const text = `\u2068${shorten(node.name, 20)}\u2069${note ? ` · ${note}` : ""}`;
    const gap = radius * 1.3 + (isMarked ? 7 : 3);
    return [{ ...a, gap, text, rank, isNeeded: isMarked, colour: node.online ? "text" : "bad" }];
  });
}

/**
 * @param {Scene} scene
 * @param {LinkInSight[]} links
 * @param {boolean} isRoomy
 * @returns {Label[]}
 */
function linkLabels({ now }, links, isRoomy) {
  return links.flatMap(({ link, a, b }) => {
    const [look, middle] = [lookOf(link), { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2 }];
    if (look === "stale") {
      const text = link.since ? age(now - link.since) : "down";
      return Math.hypot(a.x - b.x, a.y - b.y) > 50
        ? [{ ...middle, text, colour: "bad", rank: 1.5, gap: 0 }]
        : [];
    }
    const figures = [
      look === "lossy" && roughly(percent)(link.quality),
      girth(link) && roughly(rate)(traffic(link)),
    ];
    const text = isRoomy && figures.filter(Boolean).join(" · ");
    return text ? [{ ...middle, text, colour: "muted", rank: 0, gap: 0 }] : [];
  });
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {Palette} palette
 * @param {Label[]} labels
 * @param {import("./labels.js").Box[]} nodes
 */
function drawLabels(pen, palette, labels, nodes) {
  pen.save();
  Object.assign(pen, { font: FONT, textAlign: "center", textBaseline: "middle" });
  Object.assign(pen, { strokeStyle: palette("surface"), lineWidth: 4, lineJoin: "round" });
  const foremost = labels.sort((a, b) => b.rank - a.rank).slice(0, MAX_LABELS * 2);
  const sized = foremost.map((it) => ({
    ...it,
    width: pen.measureText(it.text).width + 6,
    height: LINE_HEIGHT,
  }));
  for (const { x, y, text, colour } of placeLabels(sized, nodes)) {
    pen.strokeText(text, x, y + 0.5);
    pen.fillStyle = palette(colour);
    pen.fillText(text, x, y + 0.5);
  }
  pen.restore();
}
