// Makes a street map of a made-up village, as a PMTiles file of version 3.

import { gzipSync } from "node:zlib";
import { PbfWriter } from "pbf";
import { zxyToTileId } from "pmtiles";

export const CENTRE = { latitude: 50.76, longitude: 6.075 };
const [ZOOM, EXTENT] = [13, 4096];
const [POINT, LINE, POLYGON] = [1, 2, 3];

const box = (x, y, side) => [
  [x, y],
  [x + side, y],
  [x + side, y + side],
  [x, y + side],
];
const every = (step) => Array.from({ length: EXTENT / step }, (_, at) => (at + 0.5) * step);

const LAYERS = {
  landuse: [[POLYGON, { kind: "park" }, box(2600, 700, 700)]],
  water: every(512).flatMap((x) =>
    every(512).map((y) => [POLYGON, { kind: "lake" }, box(x + 150, y + 150, 90)]),
  ),
  buildings: every(128).flatMap((x) =>
    every(256).map((y) => [POLYGON, { kind: "building" }, box(x - 20, y + 15, 35)]),
  ),
  roads: every(256).flatMap((at, number) => {
    const kind = number % 4 ? "minor_road" : "major_road";
    return [
      [
        LINE,
        { kind, name: `Street ${number}` },
        [
          [at, 0],
          [at, 1900],
          [at, EXTENT],
        ],
      ],
      [
        LINE,
        { kind },
        [
          [0, at],
          [EXTENT, at],
        ],
      ],
    ];
  }),
  places: [[POINT, { name: "Village" }, [[2048, 2048]]]],
};

function geometry(type, points) {
  const zigzag = (value) => (value << 1) ^ (value >> 31);
  const steps = points.map(([x, y], at) => [
    zigzag(x - (points[at - 1]?.[0] ?? 0)),
    zigzag(y - (points[at - 1]?.[1] ?? 0)),
  ]);
  const line = type === POINT ? [] : [((points.length - 1) << 3) | 2, ...steps.slice(1).flat()];
  return [9, ...steps[0], ...line, ...(type === POLYGON ? [15] : [])];
}

/** By version 2 of the specification of Mapbox Vector Tiles. */
export function vectorTile() {
  const writeLayer = ([name, features], pbf) => {
    const pairs = features.flatMap(([, properties]) => Object.entries(properties));
    const [keys, values] = [0, 1].map((side) => [...new Set(pairs.map((it) => it[side]))]);
    const writeFeature = ([type, properties, points]) => {
      pbf.writePackedVarint(
        2,
        Object.entries(properties).flatMap(([key, value]) => [
          keys.indexOf(key),
          values.indexOf(value),
        ]),
      );
      pbf.writeVarintField(3, type);
      pbf.writePackedVarint(4, geometry(type, points));
    };
    pbf.writeVarintField(15, 2);
    pbf.writeStringField(1, name);
    for (const feature of features) pbf.writeMessage(2, writeFeature, feature);
    for (const key of keys) pbf.writeStringField(3, key);
    for (const value of values) pbf.writeMessage(4, () => pbf.writeStringField(1, value), value);
    pbf.writeVarintField(5, EXTENT);
  };
  const pbf = new PbfWriter();
  for (const layer of Object.entries(LAYERS)) pbf.writeMessage(3, writeLayer, layer);
  return Buffer.from(pbf.finish());
}

/** Twenty-five tiles of one zoom, which are all the same. */
export function pmtiles() {
  const north = Math.asinh(Math.tan((CENTRE.latitude * Math.PI) / 180));
  const [x, y] = [CENTRE.longitude / 360 + 0.5, 0.5 - north / (2 * Math.PI)].map((it) =>
    Math.floor(it * 2 ** ZOOM),
  );
  const near = [-2, -1, 0, 1, 2];
  const ids = near
    .flatMap((dx) => near.map((dy) => zxyToTileId(ZOOM, x + dx, y + dy)))
    .sort((a, b) => a - b);
  const [tile, entries] = [gzipSync(vectorTile()), new PbfWriter()];
  // The count, and then a column each of ids, run lengths, lengths and offsets.
  const columns = [
    ids.map((id, at) => id - (ids[at - 1] ?? 0)),
    ...[1, tile.length, 1].map((it) => ids.map(() => it)),
  ];
  for (const number of [ids.length, ...columns.flat()]) entries.writeVarint(number);
  const metadata = {
    attribution: '<a href="https://tiles.example">&copy; The village surveyor</a>',
  };
  const parts = [
    gzipSync(entries.finish()),
    gzipSync(JSON.stringify(metadata)),
    Buffer.alloc(0),
    tile,
  ];

  const header = Buffer.alloc(127);
  header.write("PMTiles\x03");
  let offset = header.length;
  for (const [at, { length }] of parts.entries()) {
    header.writeBigUInt64LE(BigInt(offset), 8 + 16 * at);
    header.writeBigUInt64LE(BigInt(length), 16 + 16 * at);
    offset += length;
  }
  header.set([0, 2, 2, 1, ZOOM, ZOOM], 96);
  const degrees = {
    102: -180,
    106: -85,
    110: 180,
    114: 85,
    119: CENTRE.longitude,
    123: CENTRE.latitude,
  };
  for (const [at, value] of Object.entries(degrees))
    header.writeInt32LE(Math.round(value * 1e7), Number(at));
  return Buffer.concat([header, ...parts]);
}
