// Places a mesh in which only a few nodes have coordinates. Those are its anchors.
//
// The layout by links is turned, scaled and, if need be, mirrored until it fits the anchors best. What
// is left over at each anchor is then passed on along the links, so the layout bends and does not tangle.

import { centre, spread } from "./geography.js";
import { neighborsByName } from "./places.js";

/** @import { Link, Point } from "../types.js" */
/** @import { Places } from "./places.js" */

const ROUNDS = 60;

/**
 * @param {Places} plan
 * @param {Places} anchors
 * @param {Link[]} links
 * @returns {Places}
 */
export function pinTo(plan, anchors, links) {
  const pairs = [...anchors].flatMap(([name, to]) => {
    const from = plan.get(name);
    return from ? [{ from, to }] : [];
  });
  const move = bestFit(
    pairs.length ? pairs : [{ from: centre([...plan.values()]), to: { x: 0, y: 0 } }],
  );
  const moved = new Map([...plan].map(([name, point]) => [name, move(point)]));
  const shifts = new Map(
    [...moved].map(([name, at]) => {
      const to = anchors.get(name) ?? at;
      return [name, { x: to.x - at.x, y: to.y - at.y }];
    }),
  );
  const loose = [...neighborsByName(links)].filter(
    ([name]) => plan.has(name) && !anchors.has(name),
  );
  for (let round = 0; round < ROUNDS && pairs.length > 2; round++) {
    for (const [name, others] of loose) {
      const known = others.flatMap((it) => shifts.get(it) ?? []);
      if (known.length) shifts.set(name, centre(known));
    }
  }
  for (const [name, { x, y }] of moved) {
    const shift = shifts.get(name) ?? { x: 0, y: 0 };
    moved.set(name, { x: x + shift.x, y: y + shift.y });
  }
  return new Map([...moved, ...anchors]);
}

/**
 * @param {{ from: Point, to: Point }[]} pairs
 * @returns {(point: Point) => Point}
 */
function bestFit(pairs) {
  const [froms, tos] = [pairs.map((it) => it.from), pairs.map((it) => it.to)];
  const [a, b] = [centre(froms), centre(tos)];
  // Anchors on one roof say nothing of the mesh's size.
  const ratio = spread(tos) / spread(froms);
  const scale = ratio > 0.3 && Number.isFinite(ratio) ? ratio : 1;
  const [plain, mirrored] = [1, -1].map((side) => {
    let [along, across] = [0, 0];
    for (const { from, to } of pairs) {
      const [x, y, u, v] = [from.x - a.x, side * (from.y - a.y), to.x - b.x, to.y - b.y];
      along += x * u + y * v;
      across += x * v - y * u;
    }
    return { side, angle: Math.atan2(across, along), fit: Math.hypot(along, across) };
  });
  const { side, angle } = mirrored.fit > plain.fit * 1.01 ? mirrored : plain;
  const [cos, sin] = [scale * Math.cos(angle), scale * Math.sin(angle)];
  return (point) => {
    const [x, y] = [point.x - a.x, side * (point.y - a.y)];
    return { x: b.x + x * cos - y * sin, y: b.y + x * sin + y * cos };
  };
}
