// Following routes from node to node.

/** @import { HopFault } from "./hops.js" */
/** @import { Route } from "./types.js" */

const MOST_PATHS = 12;
const MOST_STEPS = 5000;

/**
 * @typedef {object} Path
 * @property {string[]} nodes
 * @property {"reached" | "no route" | "out of step" | ReturnType<HopFault>} end Reports come at
 *   different moments, so that a path may seem to turn back.
 */

/**
 * @param {Route[]} routes Each node's, to the target.
 * @param {string} source
 * @param {string} target
 * @param {HopFault} faultOf A path is followed no further than a hop with a fault.
 * @returns {{ crossed: Set<string>, paths: Path[], hasMore: boolean }}
 */
export function follow(routes, source, target, faultOf) {
  const nextHops = new Map(routes.map((route) => [route.node, route.next_hops]));
  nextHops.delete(target);
  const crossed = new Set(source ? [source] : []);
  for (const node of crossed) {
    for (const hop of nextHops.get(node) ?? []) if (!faultOf(node, hop)) crossed.add(hop);
  }

  /** @type {Path[]} */
  const paths = [];
  const open = source ? [[source]] : [];
  // Depth first, since the number of paths can double with each hop.
  for (let step = 0; open.length && paths.length < MOST_PATHS && step < MOST_STEPS; step++) {
    const nodes = open.pop() ?? [];
    const last = nodes[nodes.length - 1];
    const hops = nextHops.get(last) ?? [];
    const fault = nodes.length > 1 && faultOf(nodes[nodes.length - 2], last);
    if (fault) paths.push({ nodes, end: fault });
    else if (last === target) paths.push({ nodes, end: "reached" });
    else if (nodes.indexOf(last) < nodes.length - 1) paths.push({ nodes, end: "out of step" });
    else if (!hops.length) paths.push({ nodes, end: "no route" });
    else open.push(...hops.toReversed().map((hop) => [...nodes, hop]));
  }
  return { crossed, paths, hasMore: open.length > 0 };
}
