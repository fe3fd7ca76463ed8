// Where each node is drawn. A node keeps its place until the mesh has grown by a fifth.

import { useLayoutEffect, useMemo, useState } from "../../vendor/preact.js";
import { compareText } from "../format.js";
import { useMesh } from "../mesh.js";
import { recall, remember } from "../storage.js";
import { pinTo } from "./anchors.js";
import { chartFor, coordinates, inWorld, onGraph } from "./geography.js";
import { addNeighbors, addStrays, neighborsByName, spreadRoofs } from "./places.js";

/** @import { Link, Point } from "../types.js" */
/** @import { Chart } from "./geography.js" */
/** @import { Places } from "./places.js" */

const GROWTH = 1.2;
const MOST = 0.75;
const WORKER = "/assets/js/graph/worker.js";
// The content security policy lets a worker start only by way of this.
const policy = /** @type {any} */ (globalThis).trustedTypes?.createPolicy("layout-worker", {
  createScriptURL: () => WORKER,
});

/** @typedef {{ places: Places, nodes: number, links: number }} Plan With the size it was made for. */

/** @type {Plan | undefined} Shared by the views. */
let plan;

/** @type {Chart | undefined} */
let lastChart;

/**
 * @typedef {object} Layout
 * @property {Places | null} places
 * @property {Chart} [chart] If the nodes are placed by their coordinates.
 * @property {unknown} edition It changes when all has moved.
 * @property {Set<string>} located The nodes that have coordinates.
 * @property {boolean} canBeMap
 * @property {() => void} tidy
 */

/**
 * @param {boolean} byLinks Even if nodes have coordinates.
 * @param {Point | undefined} streets The middle of the street map in the world, if one is drawn.
 * @returns {Layout}
 */
export function useLayout(byLinks, streets) {
  const { session, nodes, links } = useMesh();
  const [, setSolved] = useState(plan);
  const [isUntidy, setUntidy] = useState(false);
  const key = `layout-${session?.controller}`;
  plan ??= session && load(key);
  const world = useMemo(() => {
    const pairs = nodes.map((node) => /** @type {const} */ ([node.name, coordinates(node)]));
    return new Map(pairs.flatMap(([name, degrees]) => (degrees ? [[name, inWorld(degrees)]] : [])));
  }, [nodes]);
  const located = useMemo(() => new Set(world.keys()), [world]);
  const canBeMap = world.size > 1 || Boolean(streets);
  const isMap = canBeMap && !byLinks;
  // With most nodes in their places, the rest need only a spot beside a neighbour.
  const needsPlan = !isMap || world.size < nodes.length * MOST || world.size < 2;
  const linked = useMemo(() => new Set(links.flatMap((link) => link.ends)), [links]);
  const unplaced = [...linked].filter((name) => !plan?.places.has(name)).length;
  const hasGrown =
    !!plan &&
    (Math.max(linked.size, plan.nodes + unplaced) > plan.nodes * GROWTH ||
      links.length > plan.links * GROWTH);
  const isDue = needsPlan && links.length > 0 && (hasGrown || isUntidy);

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
  const { places, chart } = useMemo(() => {
    if (needsPlan && (!plan || (isDue && !plan.nodes))) return { places: null };
    const byPlan = needsPlan && plan ? new Map(addNeighbors(plan.places, links)) : null;
    if (byPlan && !isMap) return { places: addStrays(byPlan, nodes) };
    const chart = chartFor(world, byPlan, streets ?? { x: 0.5, y: 0.5 }, lastChart);
    const anchors = spreadRoofs(
      new Map([...world].map(([name, it]) => [name, onGraph(chart, it)])),
    );
    lastChart = chart;
    return {
      chart,
      places: addStrays(
        byPlan ? pinTo(byPlan, anchors, links) : addNeighbors(anchors, links),
        nodes,
      ),
    };
  }, [shape, isMap, plan, streets]);
  return { places, chart, edition: chart ?? plan, located, canBeMap, tidy: () => setUntidy(true) };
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
