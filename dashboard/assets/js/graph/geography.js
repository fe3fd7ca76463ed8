// Places on the Earth, and where they are on the graph. The projection is that of street maps.

import { quantile } from "./places.js";

/** @import { MeshNode, Point } from "../types.js" */
/** @import { Places } from "./places.js" */

/** @typedef {{ latitude: number, longitude: number }} Degrees */
/**
 * Ties the graph to the world, which is a square of side 1.
 * @typedef {Point & { scale: number }} Chart The graph's origin in the world, and its units for the world's side.
 */

/** A street map ends here. */
const MAX_LATITUDE = 85.05;
/** With nothing to go by, a usual link is taken to be about 200 m long. */
const USUAL_SCALE = 2 ** 17;
const RADIANS = Math.PI / 180;

/**
 * Null unless its labels give a place on Earth; 0, 0 is what an unset device says.
 * @param {MeshNode} node
 * @returns {Degrees | null}
 */
export function coordinates({ labels }) {
  const [latitude, longitude] = [labels.latitude, labels.longitude].map((text) =>
    text ? Number(text.replace(",", ".")) : Number.NaN,
  );
  const isValid = Math.abs(latitude) <= 90 && Math.abs(longitude) <= 180;
  return isValid && (latitude || longitude) ? { latitude, longitude } : null;
}

/** @type {(degrees: Degrees) => Point} */
export function inWorld({ latitude, longitude }) {
  const north = Math.max(-MAX_LATITUDE, Math.min(MAX_LATITUDE, latitude));
  return {
    x: longitude / 360 + 0.5,
    y: 0.5 - Math.asinh(Math.tan(north * RADIANS)) / (2 * Math.PI),
  };
}

/** @type {(chart: Chart, point: Point) => Point} It goes the short way round the world. */
export function onGraph({ x, y, scale }, point) {
  return { x: (((point.x - x + 1.5) % 1) - 0.5) * scale, y: (point.y - y) * scale };
}

/** @type {(chart: Chart, point: Point) => Degrees} */
export function inDegrees({ x, y, scale }, point) {
  const [east, south] = [x + point.x / scale, y + point.y / scale];
  const latitude = Math.atan(Math.sinh((0.5 - south) * 2 * Math.PI)) / RADIANS;
  return { latitude, longitude: (east - Math.floor(east) - 0.5) * 360 };
}

/** @param {Point[]} points How far they lie from their middle, as a root mean square. */
export function spread(points) {
  const middle = centre(points);
  return Math.sqrt(
    points.reduce((sum, it) => sum + (it.x - middle.x) ** 2 + (it.y - middle.y) ** 2, 0) /
      points.length,
  );
}

/** @param {Point[]} points */
export function centre(points) {
  const sum = points.reduce((a, b) => ({ x: a.x + b.x, y: a.y + b.y }), { x: 0, y: 0 });
  return { x: sum.x / points.length, y: sum.y / points.length };
}

/**
 * A chart on which a usual link is about 1 long. The old one is kept while it will do, so that the
 * picture holds still when a node is moved.
 * @param {Places} located In the world.
 * @param {Places | null} plan The layout by links, if that is to place most of the nodes.
 * @param {Point} fallback Where the mesh is, if no node says.
 * @param {Chart | undefined} old
 * @returns {Chart}
 */
export function chartFor(located, plan, fallback, old) {
  const points = [...located.values()];
  const [x, y] = /** @type {const} */ (["x", "y"]).map((axis) =>
    points.length
      ? quantile(
          points.map((it) => it[axis]),
          0.5,
        )
      : fallback[axis],
  );
  /** @param {Point} point */
  const near = (point) => onGraph({ x, y, scale: 1 }, point);
  const anchors = [...located].filter(([name]) => plan?.has(name));
  const wanted = plan
    ? spread(anchors.flatMap(([name]) => plan.get(name) ?? [])) /
      spread(anchors.map(([, it]) => near(it)))
    : Math.sqrt(points.length) /
      quantile(
        points.map(near).map((it) => Math.hypot(it.x, it.y)),
        0.75,
      );
  const scale = wanted > 0 && Number.isFinite(wanted) ? wanted : USUAL_SCALE;
  const offset = old && onGraph(old, { x, y });
  const willDo =
    old &&
    offset &&
    Math.abs(Math.log2(scale / old.scale)) < 1.5 &&
    Math.hypot(offset.x, offset.y) < 100;
  return willDo ? old : { x, y, scale };
}
