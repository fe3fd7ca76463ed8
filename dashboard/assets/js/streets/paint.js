// Paints a vector tile in the page's colours, quietly enough for the mesh to stand out.
//
// Layers are known by their names, as the Protomaps, OpenMapTiles and Shortbread schemas have them.

import { placeLabels } from "../graph/labels.js";

/** @import { VectorTile } from "../../vendor/tiles.js" */
/** @import { Palette } from "../theme.js" */
/** @import { Point } from "../types.js" */

const [POINT, LINE] = [1, 2];
const GREEN = /park|forest|wood|grass|meadow|garden|scrub|cemetery|pitch|nature/;
const MAJOR = /highway|motorway|trunk|primary|secondary|major/;
const MINOR = /path|foot|track|cycle|steps|service|rail|ferry/;
/** In the order of painting. A layer takes the first whose pattern it matches, from the end. */
const LAYERS = [
  { pattern: /./, colour: "map-line" },
  { pattern: /^land|^park|^natural/, colour: "map-green", only: GREEN },
  { pattern: /water|ocean/, colour: "map-water" },
  { pattern: /building/, colour: "map-building" },
  { pattern: /^road|^street|^transportation|^transit/, colour: "map-line", isNamed: true },
  { pattern: /^place/, colour: "", isNamed: true },
  {
    pattern: /^earth|^poi|^housenumber|^address|^aero|^mountain|^boundar|^water.*_(name|labels)/,
    colour: "",
  },
];
const FONT = "11px system-ui, sans-serif";

/**
 * @param {OffscreenCanvasRenderingContext2D} pen
 * @param {VectorTile} tile
 * @param {{ side: number, zoom: number, parts: number, x: number, y: number }} view The side in pixels, and
 *   which of the tile's `parts` by `parts` squares fills it.
 * @param {Palette} palette
 */
export function paint(pen, tile, { side, zoom, parts, x, y }, palette) {
  Object.assign(pen, {
    lineCap: "round",
    lineJoin: "round",
    font: FONT,
    textAlign: "center",
    textBaseline: "middle",
  });
  const layers = Object.entries(tile.layers).map(([name, layer]) => ({
    layer,
    order: LAYERS.findLastIndex((it) => it.pattern.test(name)),
  }));
  /** @type {Map<string, Point & { rank: number }>} */
  const names = new Map();
  for (const { layer, order } of layers.sort((a, b) => a.order - b.order)) {
    const [{ colour, only, isNamed }, scale] = [
      LAYERS[Math.max(order, 0)],
      (side * parts) / layer.extent,
    ];
    for (let at = 0; at < layer.length && (colour || isNamed); at++) {
      const feature = layer.feature(at);
      const { name, kind = feature.properties.class ?? feature.properties["pmap:kind"] } =
        feature.properties;
      if (only && !only.test(`${kind}`)) continue;
      const rings = feature
        .loadGeometry()
        .map((ring) =>
          ring.map((it) => ({ x: it.x * scale - x * side, y: it.y * scale - y * side })),
        );
      const middle = rings[0]?.[Math.floor(rings[0].length / 2)];
      if (isNamed && name && middle && (feature.type === POINT || zoom >= 15))
        names.set(`${name}`, { ...middle, rank: -feature.type });
      if (!colour || feature.type === POINT) continue;
      pen.beginPath();
      for (const ring of rings)
        for (const [step, it] of ring.entries())
          step ? pen.lineTo(it.x, it.y) : pen.moveTo(it.x, it.y);
      pen.strokeStyle = pen.fillStyle = palette(colour);
      pen.lineWidth =
        (MAJOR.test(`${kind}`) ? 2.5 : MINOR.test(`${kind}`) ? 0.5 : 1.2) *
        Math.min(4, 1.4 ** Math.max(0, zoom - 13));
      // An area of an unknown layer may cover all the rest.
      if (feature.type === LINE || order <= 0) pen.stroke();
      else pen.fill();
    }
  }
  const labels = [...names].map(([text, it]) => ({
    ...it,
    text,
    gap: 0,
    width: pen.measureText(text).width + 16,
    height: 24,
  }));
  // One that crossed the edge would be cut off.
  const inside = labels.filter(
    (it) =>
      Math.abs(it.x - side / 2) < (side - it.width) / 2 && Math.abs(it.y - side / 2) < side / 2 - 8,
  );
  Object.assign(pen, {
    fillStyle: palette("map-text"),
    strokeStyle: palette("map-land"),
    lineWidth: 3,
  });
  for (const { text, x, y } of placeLabels(inside, [])) {
    pen.strokeText(text, x, y);
    pen.fillText(text, x, y);
  }
}
