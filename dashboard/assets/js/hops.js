// What the controller knows against a hop. A route stays in a node's table until it is next used,
// so it may lead over a link that is long dead.

import { useMemo } from "../vendor/preact.js";
import { useMesh } from "./mesh.js";

/** @typedef {(from: string, to: string) => "" | "link down" | "node offline"} HopFault */

/** @returns {HopFault} */
export function useHopFaults() {
  const { links, byName } = useMesh();
  return useMemo(() => {
    const ends = links.filter((link) => !link.up).map((link) => link.ends);
    const down = new Set(ends.flatMap(([a, b]) => [`${a}\n${b}`, `${b}\n${a}`]));
    return (from, to) => {
      if (byName.get(to)?.online === false) return "node offline";
      return down.has(`${from}\n${to}`) ? "link down" : "";
    };
  }, [links, byName]);
}
