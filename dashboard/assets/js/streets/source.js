// Fetches tiles: from a PMTiles file in ranges, or from a server.

import { PbfReader, PMTiles, VectorTile } from "../../vendor/tiles.js";

/** @import { Degrees } from "../graph/geography.js" */
/** @import { Tiles } from "../types.js" */

/**
 * @typedef {object} Source
 * @property {boolean} isVector
 * @property {number} minZoom
 * @property {number} maxZoom
 * @property {Degrees} centre
 * @property {string} credit
 * @property {(z: number, x: number, y: number) => Promise<VectorTile | ImageBitmap | HTMLImageElement | null>} get Null if there is no such tile.
 */

/** The type of a vector tile, in a PMTiles header. */
const MVT = 1;
/** Servers seldom go further than these, and a URL does not say. */
const [LAST_VECTOR_ZOOM, LAST_PICTURE_ZOOM] = [14, 19];

/** @param {ArrayBuffer} bytes */
const decode = (bytes) => new VectorTile(new PbfReader(new Uint8Array(bytes)));

/**
 * @param {Tiles} tiles
 * @returns {Promise<Source>}
 */
export async function openSource({ url, is_file, is_vector, attribution }) {
  const source = is_file ? await fromFile(url) : fromServer(url, is_vector);
  return { ...source, credit: attribution ?? source.credit };
}

/**
 * @param {string} url
 * @returns {Promise<Source>}
 */
async function fromFile(url) {
  const file = new PMTiles(url);
  const { tileType, minZoom, maxZoom, centerLat, centerLon } = await file.getHeader();
  const metadata = /** @type {{ attribution?: unknown } | null} */ (
    await file.getMetadata().catch(() => null)
  );
  /** @type {Source["get"]} */
  const get = async (z, x, y) => {
    const tile = await file.getZxy(z, x, y);
    if (!tile) return null;
    return tileType === MVT ? decode(tile.data) : createImageBitmap(new Blob([tile.data]));
  };
  // A file's credit is HTML, of which only the words are shown.
  const credit = `${metadata?.attribution ?? ""}`
    .replace(/<[^>]*>/g, "")
    .replaceAll("&copy;", "©")
    .replaceAll("&amp;", "&");
  return {
    isVector: tileType === MVT,
    minZoom,
    maxZoom,
    centre: { latitude: centerLat, longitude: centerLon },
    credit,
    get,
  };
}

/**
 * @param {string} template
 * @param {boolean} isVector
 * @returns {Source}
 */
function fromServer(template, isVector) {
  /** @type {Source["get"]} */
  const get = async (z, x, y) => {
    const url = template
      .replaceAll("{z}", `${z}`)
      .replaceAll("{x}", `${x}`)
      .replaceAll("{y}", `${y}`);
    // Public servers refuse a request that does not say what site it is for.
    const referrerPolicy = "origin";
    if (!isVector) {
      const image = Object.assign(new Image(), { referrerPolicy, src: url });
      return image.decode().then(() => image);
    }
    const response = await fetch(url, { referrerPolicy });
    if ([204, 404].includes(response.status)) return null;
    if (!response.ok) throw new Error(`HTTP ${response.status}`);
    return decode(await response.arrayBuffer());
  };
  const { hostname } = new URL(template);
  const credit = /(^|\.)openstreetmap\.\w+$/.test(hostname)
    ? "© OpenStreetMap contributors"
    : `Tiles from ${hostname}`;
  return {
    isVector,
    minZoom: 0,
    maxZoom: isVector ? LAST_VECTOR_ZOOM : LAST_PICTURE_ZOOM,
    centre: { latitude: 0, longitude: 0 },
    credit,
    get,
  };
}
