// Where each node is drawn. A node keeps its place until the mesh has grown by a fifth.

import { useLayoutEffect, useMemo, useState } from "../../vendor/preact.js";
import { compareText } from "../format.js";
import { useMesh } from "../mesh.js";
import { recall, remember } from "../storage.js";
import {
  addNeighbors,
  addStrays,
  coordinates,
  neighborsByName,
  placeByCoordinates,
} from "./places.js";

/** @import { Link, Point } from "../types.js" */
/** @import { Places } from "./places.js" */

const GROWTH = 1.2;
const WORKER = "/assets/js/graph/worker.js";
// The content security policy lets a worker start only by way of this.
const policy = /** @type {any} */ (globalThis).trustedTypes?.createPolicy("layout-worker", {
  createScriptURL: () => WORKER,
});

/** @typedef {{ places: Places, nodes: number, links: number }} Plan With the size it was made for. */

/** @type {Plan | undefined} Shared by the views. */
let plan;

/**
 * @param {boolean} byLinks Even if nodes have coordinates.
 * @returns {{ places: Places | null, edition: unknown, located: number, isMap: boolean, tidy: () => void }}
 *   `edition` changes when all has moved.
 */
export function useLayout(byLinks) {
  const { session, nodes, links } = useMesh();
  const [, setSolved] = useState(plan);
  const [isUntidy, setUntidy] = useState(false);
  const key = `layout-${session?.controller}`;
  plan ??= session && load(key);
  const located = useMemo(() => nodes.filter(coordinates).length, [nodes]);
  const isMap = located > 1 && !byLinks;
  const linked = useMemo(() => new Set(links.flatMap((link) => link.ends)), [links]);
  const unplaced = [...linked].filter((name) => !plan?.places.has(name)).length;
  const hasGrown =
    !!plan &&
    (Math.max(linked.size, plan.nodes + unplaced) > plan.nodes * GROWTH ||
      links.length > plan.links * GROWTH);
  const isDue = !isMap && links.length > 0 && (hasGrown || isUntidy);

  // It starts before the page is painted, and news must not restart it.
  useLayoutEffect(() => {
    if (!isDue) return;
    const worker = solve(links, (solved) => {
      plan = solved;
      save(key, solved);
      setUntidy(false);
      setSolved(solved);
    });
    return () => worker.terminate();
  }, [isDue, plan]);

  // Not `nodes` and `links` themselves, which change with every figure in them.
  const shape = useMemo(
    () => JSON.stringify([links.length, nodes.map((it) => [it.name, coordinates(it)])]),
    [nodes, links.length],
  );
  const places = useMemo(() => {
    if (isMap) return addStrays(addNeighbors(placeByCoordinates(nodes), links), nodes);
    if (!plan || (isDue && !plan.nodes)) return null;
    return addStrays(new Map(addNeighbors(plan.places, links)), nodes);
  }, [shape, isMap, plan]);
  const edition = isMap ? Math.round(Math.log(located) / Math.log(GROWTH)) : plan;
  return { places, edition, located, isMap, tidy: () => setUntidy(true) };
}

/**
 * @param {Link[]} links
 * @param {(plan: Plan) => void} onSolved
 */
function solve(links, onSolved) {
  const neighbors = neighborsByName(links);
  const names = [...neighbors.keys()].sort(compareText);
  const numbers = new Map(names.map((name, at) => [name, at]));
  const worker = new Worker(policy?.createScriptURL("") ?? WORKER, { type: "module" });
  worker.postMessage(names.map((name) => neighbors.get(name)?.map((it) => numbers.get(it))));
  worker.onmessage = (/** @type {MessageEvent<Point[]>} */ { data }) => {
    const places = new Map(names.map((name, at) => [name, data[at]]));
    onSolved({ places, nodes: names.length, links: links.length });
  };
  return worker;
}

/**
 * @param {string} key
 * @returns {Plan}
 */
function load(key) {
  try {
    const { places, nodes, links } = JSON.parse(recall(key) ?? "");
    return { places: new Map(places), nodes, links };
  } catch {
    return { places: new Map(), nodes: 0, links: 0 };
  }
}

/**
 * @param {string} key
 * @param {Plan} plan
 */
function save(key, plan) {
  /** @type {(key: string, value: unknown) => unknown} */
  const round = (_, value) => (typeof value === "number" ? Number(value.toFixed(2)) : value);
  remember(key, JSON.stringify({ ...plan, places: [...plan.places] }, round));
}
