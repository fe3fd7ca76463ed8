// The street map beneath the graph. It keeps the tiles that were drawn last.

import { inWorld } from "../graph/geography.js";
import { paint } from "./paint.js";
import { openSource } from "./source.js";

/** @import { Frame } from "../graph/draw.js" */
/** @import { Chart } from "../graph/geography.js" */
/** @import { Palette } from "../theme.js" */
/** @import { Tiles } from "../types.js" */
/** @import { Source } from "./source.js" */

/** In pixels. */
const [VECTOR_SIDE, PICTURE_SIDE] = [512, 256];
const LAST_ZOOM = 22;
const [KEPT_SOURCES, KEPT_VECTORS, KEPT_PICTURES] = [32, 64, 300];
/** How many zooms further out a tile may be, to stand in for one that is awaited or missing. */
const STAND_INS = 4;
const RETRY_MS = 30_000;

/** @param {Tiles} tiles */
export async function openStreets(tiles) {
  return new Streets(await openSource(tiles));
}

/**
 * Finds or makes an entry, and forgets the one that has gone longest unused.
 * @template T
 * @param {Map<string, T>} cache
 * @param {number} most
 * @param {string} key
 * @param {() => T} make
 */
function cached(cache, most, key, make) {
  const entry = cache.get(key) ?? make();
  cache.delete(key);
  cache.set(key, entry);
  if (cache.size > most) cache.delete(cache.keys().next().value ?? "");
  return entry;
}

export class Streets {
  #source;
  /** @type {Map<string, ReturnType<Source["get"]>>} */
  #fetched = new Map();
  /** @type {Map<string, { picture?: CanvasImageSource, failed?: number }>} */
  #tiles = new Map();
  /** @type {Palette | undefined} */
  #palette;
  /** Whether a tile in the last picture could not be had. */
  hasGaps = false;
  onChange = () => {};

  /** @param {Source} source */
  constructor(source) {
    this.#source = source;
    this.centre = inWorld(source.centre);
    this.credit = source.credit;
  }

  /**
   * @param {CanvasRenderingContext2D} pen
   * @param {Frame} frame
   * @param {Chart} chart
   * @param {Palette} palette
   */
  draw(pen, frame, chart, palette) {
    const { isVector, minZoom, maxZoom } = this.#source;
    if (isVector && palette !== this.#palette) this.#tiles.clear();
    this.#palette = palette;
    const world = chart.scale * frame.k;
    const wanted = Math.round(Math.log2(world / (isVector ? VECTOR_SIDE : PICTURE_SIDE)));
    const zoom = Math.max(minZoom, Math.min(wanted, isVector ? LAST_ZOOM : maxZoom));
    pen.fillStyle = palette("map-land");
    pen.fillRect(0, 0, frame.width, frame.height);
    this.hasGaps = false;
    // Much further out, the view would take thousands of tiles.
    if (zoom > wanted + 1) return;
    const [count, left, top] = [2 ** zoom, frame.x - chart.x * world, frame.y - chart.y * world];
    const side = world / count;
    pen.save();
    // A picture has colours of its own, which must not outshine the mesh.
    pen.globalAlpha = isVector ? 1 : 0.5;
    for (
      let y = Math.max(0, Math.floor(-top / side));
      y < count && top + y * side < frame.height;
      y++
    ) {
      for (let x = Math.floor(-left / side); left + x * side < frame.width; x++) {
        const [a, b, c, d] = [
          left + x * side,
          top + y * side,
          left + (x + 1) * side,
          top + (y + 1) * side,
        ].map(Math.round);
        this.#drawTile(pen, [zoom, ((x % count) + count) % count, y], [a, b, c - a, d - b]);
      }
    }
    pen.restore();
  }

  /**
   * @param {CanvasRenderingContext2D} pen
   * @param {number[]} tile Its zoom, x and y.
   * @param {[number, number, number, number]} box
   */
  #drawTile(pen, [zoom, x, y], box) {
    const most = this.#source.isVector ? KEPT_VECTORS : KEPT_PICTURES;
    const key = `${zoom}/${x}/${y}`;
    if ((this.#tiles.get(key)?.failed ?? Infinity) < performance.now() - RETRY_MS)
      this.#tiles.delete(key);
    const own = cached(this.#tiles, most, key, () => this.#load(zoom, x, y));
    this.hasGaps ||= own.failed !== undefined;
    for (let out = 0; out <= Math.min(STAND_INS, zoom); out++) {
      const [{ picture } = {}, parts] = [
        this.#tiles.get(`${zoom - out}/${x >> out}/${y >> out}`),
        2 ** out,
      ];
      if (!picture) continue;
      const part = /** @type {ImageBitmap} */ (picture).width / parts;
      return pen.drawImage(picture, (x % parts) * part, (y % parts) * part, part, part, ...box);
    }
  }

  /** @type {(zoom: number, x: number, y: number) => { picture?: CanvasImageSource, failed?: number }} */
  #load(zoom, x, y) {
    /** @type {{ picture?: CanvasImageSource, failed?: number }} */
    const entry = {};
    // Past its last zoom, a vector tile is painted again in parts, so it stays sharp.
    const beyond = Math.max(0, zoom - this.#source.maxZoom);
    const from = /** @type {const} */ ([zoom - beyond, x >> beyond, y >> beyond]);
    cached(this.#fetched, KEPT_SOURCES, from.join("/"), () => this.#source.get(...from))
      .then((tile) => {
        if (!tile || !this.#palette) return;
        if (!("layers" in tile)) return Object.assign(entry, { picture: tile });
        const [ratio, parts] = [Math.min(2, devicePixelRatio), 2 ** beyond];
        const picture = new OffscreenCanvas(VECTOR_SIDE * ratio, VECTOR_SIDE * ratio);
        const pen = /** @type {OffscreenCanvasRenderingContext2D} */ (picture.getContext("2d"));
        pen.scale(ratio, ratio);
        paint(
          pen,
          tile,
          { side: VECTOR_SIDE, zoom, parts, x: x % parts, y: y % parts },
          this.#palette,
        );
        return Object.assign(entry, { picture });
      })
      .catch(() => {
        this.#fetched.delete(from.join("/"));
        entry.failed = performance.now();
      })
      .finally(() => this.onChange());
    return entry;
  }
}
