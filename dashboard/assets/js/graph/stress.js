// Places nodes so that distances on the screen match distances in hops (stress majorization).
// Nothing is random or animated: the picture moves only when a node or a link is new.

/** @import { Link, Point } from "./types.js" */

const MAX_ROUNDS = 200;
/** Pairs of nodes to visit in all, which bounds the time that a large mesh takes. */
const WORK = 2e7;

/** @returns {(names: string[], links: Link[]) => Map<string, Point>} Positions, in hops. */
export function createLayout() {
  /**
   * Every link that was ever seen, so that losing one moves nothing.
   * @type {Map<string, [string, string]>}
   */
  const edges = new Map();
  /** @type {Map<string, Point>} */
  let positions = new Map();
  return (names, links) => {
    const known = edges.size;
    for (const { ends } of links) edges.set(JSON.stringify(ends), ends);
    if (edges.size > known || names.some((name) => !positions.has(name))) {
      const points = level(solve(hopCounts(names, [...edges.values()])));
      const earlier = names.map((name) => positions.get(name));
      faceLike(points, earlier);
      positions = new Map(names.map((name, index) => [name, points[index]]));
    }
    return positions;
  };
}

/**
 * Between every pair. Parts that are not joined are a little farther apart than any that are.
 * @param {string[]} names
 * @param {[string, string][]} edges
 */
function hopCounts(names, edges) {
  const indexes = new Map(names.map((name, index) => [name, index]));
  const neighbors = names.map(() => /** @type {number[]} */ ([]));
  for (const ends of edges) {
    const [a, b] = ends.map((name) => indexes.get(name));
    if (a === undefined || b === undefined) continue;
    neighbors[a].push(b);
    neighbors[b].push(a);
  }
  let longest = 1;
  const rows = names.map((_, source) => {
    const row = new Float32Array(names.length).fill(-1);
    row[source] = 0;
    const queue = [source];
    for (const node of queue) {
      longest = Math.max(longest, row[node]);
      for (const next of neighbors[node].filter((next) => row[next] < 0)) {
        row[next] = row[node] + 1;
        queue.push(next);
      }
    }
    return row;
  });
  return rows.map((row) => row.map((hops) => (hops < 0 ? longest / 2 + 1.5 : hops)));
}

/** @param {Float32Array[]} hops */
function solve(hops) {
  if (hops.length < 2) return hops.map(() => ({ x: 0, y: 0 }));
  const points = sketch(hops);
  const rounds = Math.min(MAX_ROUNDS, Math.ceil(WORK / hops.length ** 2));
  for (let round = 0; round < rounds; round++) {
    points.forEach((point, index) => {
      relax(point, points, hops[index]);
    });
  }
  return points;
}

/**
 * A first guess, from each node's distance to four that lie far apart. It keeps the mesh from
 * settling folded over itself.
 * @param {Float32Array[]} hops
 * @returns {Point[]}
 */
function sketch(hops) {
  /** @param {(index: number) => number} score */
  const best = (score) => hops[hops.reduce((a, _, b) => (score(b) > score(a) ? b : a), 0)];
  const west = best((index) => hops[0][index]);
  const east = best((index) => west[index]);
  const middle = best((index) => Math.min(west[index], east[index]));
  const north = best((index) => middle[index] - Math.abs(west[index] - east[index]));
  // The small offsets part nodes that would start on one spot.
  return hops.map((_, index) => ({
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

/**
 * Centres the points, and lays their longest axis along x.
 * @param {Point[]} points
 */
function level(points) {
  /** @param {(point: Point) => number} value */
  const mean = (value) => points.reduce((sum, point) => sum + value(point), 0) / points.length;
  const [cx, cy] = [mean(({ x }) => x), mean(({ y }) => y)];
  const skew = mean(({ x, y }) => 2 * (x - cx) * (y - cy));
  const angle =
    Math.atan2(
      skew,
      mean(({ x, y }) => (x - cx) ** 2 - (y - cy) ** 2),
    ) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return points.map(({ x, y }) => ({
    x: (x - cx) * cos + (y - cy) * sin,
    y: (y - cy) * cos - (x - cx) * sin,
  }));
}

/**
 * Mirrors the points to match where they were, or else to put the first at the top left.
 * @param {Point[]} points
 * @param {(Point | undefined)[]} earlier
 */
function faceLike(points, earlier) {
  for (const axis of /** @type {const} */ (["x", "y"])) {
    const match = points.reduce(
      (sum, point, i) => sum + point[axis] * (earlier[i]?.[axis] ?? 0),
      0,
    );
    if ((match || -points[0]?.[axis]) < 0) for (const point of points) point[axis] *= -1;
  }
}
