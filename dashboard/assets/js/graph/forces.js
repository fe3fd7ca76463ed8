// Places a large mesh: links pull, and nodes push each other away.

import {
  forceLink,
  forceManyBody,
  forceSimulation,
  forceX,
  forceY,
} from "../../vendor/d3-force.js";

/** @import { Point } from "../types.js" */

/** d3's forces are tuned to links of this length. */
const HOP = 30;
/** Ticks times nodes, so that a larger mesh is not kept waiting longer. */
const WORK = 80_000;

/**
 * @param {number[][]} neighbors
 * @returns {Point[]}
 */
export function placeByForces(neighbors) {
  const points = fanOut(neighbors);
  const ticks = Math.max(30, Math.min(120, Math.round(WORK / points.length)));
  const links = neighbors.flatMap((targets, source) =>
    targets.filter((target) => target > source).map((target) => ({ source, target })),
  );
  forceSimulation(points)
    .stop()
    .alphaDecay(1 - 0.01 ** (1 / ticks))
    .force("links", forceLink(links).distance(HOP))
    .force("push", forceManyBody().theta(1.3))
    .force("x", forceX().strength(0.015))
    .force("y", forceY().strength(0.03))
    .tick(ticks);
  return points.map(({ x, y }) => ({ x: x / HOP, y: y / HOP }));
}

/**
 * A start with few crossings: each node has a wedge around the busiest, as wide as the part of
 * the mesh that lies behind it.
 * @param {number[][]} neighbors
 * @returns {Point[]}
 */
function fanOut(neighbors) {
  const tree = neighbors.map(() => ({ parent: -1, depth: 0, size: 1, from: 0 }));
  const busiest = [...neighbors.keys()].sort((a, b) => neighbors[b].length - neighbors[a].length);
  /** @type {number[]} */
  const order = [];
  for (const root of busiest) {
    if (tree[root].depth) continue;
    tree[root].depth = 1;
    for (let at = order.push(root) - 1; at < order.length; at++) {
      const parent = order[at];
      for (const child of neighbors[parent].filter((it) => !tree[it].depth)) {
        Object.assign(tree[child], { parent, depth: tree[parent].depth + 1 });
        order.push(child);
      }
    }
  }
  const top = { size: 0, from: 0 };
  for (const node of order.toReversed()) (tree[tree[node].parent] ?? top).size += tree[node].size;
  const deepest = tree.reduce((most, it) => Math.max(most, it.depth), 1);
  const ring = (HOP * Math.sqrt(neighbors.length)) / deepest;
  /** @type {Point[]} */
  const points = [];
  for (const node of order) {
    const [it, parent] = [tree[node], tree[tree[node].parent] ?? top];
    it.from = parent.from;
    parent.from += it.size;
    const [angle, radius] = [(2 * Math.PI * (it.from + it.size / 2)) / top.size, it.depth * ring];
    points[node] = { x: radius * Math.cos(angle), y: radius * Math.sin(angle) };
  }
  return points;
}
