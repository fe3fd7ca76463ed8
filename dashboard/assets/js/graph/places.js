// Placing that needs no search: beside a neighbour, or in rows.

/** @import { Link, MeshNode, Point } from "../types.js" */

/** @typedef {Map<string, Point>} Places By name. A usual link is 1 long. */

const GOLDEN_ANGLE = Math.PI * (3 - Math.sqrt(5));

/**
 * Nodes on one roof stand around it.
 * @param {Places} places
 * @returns {Places}
 */
export function spreadRoofs(places) {
  const step = createSpiral(0.3);
  return new Map(
    [...places].map(([name, point]) => [name, step(`${point.x} ${point.y}`, point, 0)]),
  );
}

/**
 * Adds the nodes that links lead to, each near its neighbours. No other node moves.
 * @param {Places} places
 * @param {Link[]} links
 */
export function addNeighbors(places, links) {
  const [neighbors, step] = [neighborsByName(links), createSpiral(0.6)];
  // A map's keys include those that are added on the way.
  for (const known of places.keys()) {
    for (const name of neighbors.get(known)?.filter((it) => !places.has(it)) ?? []) {
      const near =
        neighbors
          .get(name)
          ?.flatMap((it) => places.get(it) ?? [])
          .slice(0, 2) ?? [];
      const [a, b = a] = near;
      const isShort = Math.hypot(a.x - b.x, a.y - b.y) < 3;
      const centre = isShort ? { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2 } : a;
      // Each newcomer of a series is added by itself, so the turn comes from the count so far.
      places.set(name, step(known, centre, 1, places.size));
    }
  }
  return places;
}

/**
 * Puts the nodes that are left in rows beneath the others.
 * @param {Places} places
 * @param {MeshNode[]} nodes
 */
export function addStrays(places, nodes) {
  const { left, right, bottom } = bounds([...places.values()]);
  const strays = nodes.filter((node) => !places.has(node.name));
  const columns = Math.ceil(Math.max(right - left + 0.5, Math.sqrt(strays.length * 2)));
  for (const [at, { name }] of strays.entries()) {
    places.set(name, { x: left + (at % columns), y: bottom + 1 + Math.floor(at / columns) });
  }
  return places;
}

/**
 * In a large mesh it leaves out the few that lie far off, as mistyped coordinates do.
 * @param {Point[]} points
 */
export function bounds(points) {
  const [[left, right], [top, bottom]] = /** @type {const} */ (["x", "y"]).map((axis) => {
    const values = points.map((point) => point[axis]);
    const [low, high] = [quantile(values, 0.03), quantile(values, 0.97)];
    const near = values.filter(
      (it) => it >= low - (high - low) / 2 && it <= high + (high - low) / 2,
    );
    return [quantile(near, 0), quantile(near, 1)];
  });
  return { left, right, top, bottom };
}

/** @param {Link[]} links */
export function neighborsByName(links) {
  /** @type {Map<string, string[]>} */
  const neighbors = new Map();
  for (const { ends } of links) {
    for (const [own, other] of [ends, ends.toReversed()]) {
      if (!neighbors.get(own)?.push(other)) neighbors.set(own, [other]);
    }
  }
  return neighbors;
}

/**
 * Gives the next free spot around a centre, as seeds lie in a sunflower.
 * @param {number} spacing
 * @returns {(key: string, centre: Point, first: number, turn?: number) => Point}
 */
function createSpiral(spacing) {
  /** @type {Map<string, number>} */
  const taken = new Map();
  return (key, { x, y }, first, turn) => {
    const rank = taken.get(key) ?? first;
    taken.set(key, rank + 1);
    const [radius, angle] = [spacing * Math.sqrt(rank), (turn ?? rank) * GOLDEN_ANGLE];
    return { x: x + radius * Math.cos(angle), y: y + radius * Math.sin(angle) };
  };
}

/**
 * @param {number[]} values
 * @param {number} share
 */
export function quantile(values, share) {
  return Float64Array.from(values).sort()[Math.round((values.length - 1) * share)] ?? 0;
}
