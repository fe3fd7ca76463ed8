// Works a layout out, away from the page. Nothing in it is random.

import { placeByForces } from "./forces.js";
import { placeByHops } from "./stress.js";

/** @import { Point } from "../types.js" */

const SMALL = 150;

self.onmessage = (/** @type {MessageEvent<number[][]>} */ { data: neighbors }) => {
  const isSmall = neighbors.length <= SMALL;
  postMessage(isSmall ? straighten(placeByHops(neighbors), neighbors) : placeByForces(neighbors));
};

/**
 * Squares the links with the screen, lays the long side along it, and puts the first node at
 * the top left.
 * @param {Point[]} points
 * @param {number[][]} neighbors
 */
function straighten(points, neighbors) {
  const angles = neighbors.flatMap((others, at) =>
    others.map((it) => 4 * Math.atan2(points[it].y - points[at].y, points[it].x - points[at].x)),
  );
  const slant = Math.atan2(mean(angles.map(Math.sin)), mean(angles.map(Math.cos))) / 4;
  const [cos, sin] = [Math.cos(slant), Math.sin(slant)];
  const axes = [
    points.map(({ x, y }) => x * cos + y * sin),
    points.map(({ x, y }) => y * cos - x * sin),
  ];
  const [xs, ys] = axes
    .map((values) => values.map((it) => it - mean(values)))
    .map((values) => (values[0] > 0 ? values.map((it) => -it) : values))
    .sort((a, b) => Math.hypot(...b) - Math.hypot(...a));
  return xs.map((x, at) => ({ x, y: ys[at] }));
}

/** @param {number[]} values */
function mean(values) {
  return values.reduce((sum, it) => sum + it, 0) / values.length;
}
