// Places nodes so that distances on the screen match distances in hops (stress majorization).

/** @import { Point } from "../types.js" */

const ROUNDS = 200;

/**
 * Its work grows with the square of the mesh.
 * @param {number[][]} neighbors
 */
export function placeByHops(neighbors) {
  const points = sketch(neighbors);
  const hops = neighbors.map((_, source) => hopsFrom(source, neighbors));
  for (let round = 0; round < ROUNDS; round++) {
    for (const [index, point] of points.entries()) relax(point, points, hops[index]);
  }
  return points;
}

/**
 * Nodes that it cannot reach count as a little farther than any that it can.
 * @param {number} source
 * @param {number[][]} neighbors
 */
function hopsFrom(source, neighbors) {
  const hops = new Float32Array(neighbors.length).fill(-1);
  hops[source] = 0;
  const queue = [source];
  for (const node of queue) {
    for (const next of neighbors[node].filter((next) => hops[next] < 0)) {
      hops[next] = hops[node] + 1;
      queue.push(next);
    }
  }
  const apart = hops[queue[queue.length - 1]] / 2 + 2;
  return hops.map((count) => (count < 0 ? apart : count));
}

/**
 * A first guess, from each node's distance to four that lie far apart. It keeps the mesh from
 * settling folded over itself.
 * @param {number[][]} neighbors
 * @returns {Point[]}
 */
function sketch(neighbors) {
  /** @param {(index: number) => number} score */
  const best = (score) =>
    hopsFrom(
      neighbors.reduce((a, _, b) => (score(b) > score(a) ? b : a), 0),
      neighbors,
    );
  const first = hopsFrom(0, neighbors);
  const west = best((index) => first[index]);
  const east = best((index) => west[index]);
  const middle = best((index) => Math.min(west[index], east[index]));
  const north = best((index) => middle[index] - Math.abs(west[index] - east[index]));
  // The small offsets part nodes that would start on one spot.
  return neighbors.map((_, index) => ({
    x: (west[index] - east[index]) / 2 + Math.cos(index) / 10,
    y: (north[index] - middle[index]) / 2 + Math.sin(index) / 10,
  }));
}

/**
 * Moves a point to the mean of where the others want it. Near ones count for more.
 * @param {Point} point
 * @param {Point[]} points
 * @param {Float32Array} hops
 */
function relax(point, points, hops) {
  let [x, y, total] = [0, 0, 0];
  for (let index = 0; index < points.length; index++) {
    const other = points[index];
    if (other === point) continue;
    const dx = point.x - other.x;
    const dy = point.y - other.y;
    const stretch = hops[index] / (Math.sqrt(dx * dx + dy * dy) || 1);
    const weight = 1 / hops[index] ** 2;
    x += weight * (other.x + dx * stretch);
    y += weight * (other.y + dy * stretch);
    total += weight;
  }
  Object.assign(point, { x: x / total, y: y / total });
}
