// The live state, as views get it.

import { createContext, useContext, useLayoutEffect, useMemo, useState } from "../vendor/preact.js";
import { Feed } from "./feed.js";

/** @import { Focus, Sections } from "./types.js" */

const ALWAYS = ["session", "nodes", "links", "alerts", "demo"];
/** @type {Record<keyof Focus, (keyof Sections)[]>} */
const FOCUSED = {
  node: ["detail", "neighbors", "routes"],
  destination: ["successors"],
  charted: ["readings"],
  opened: ["usage"],
};
/** One object for every list that has yet to come, so that nothing is worked out twice. */
export const NONE = /** @type {never[]} */ ([]);

const feed = new Feed();

/** @typedef {ReturnType<typeof useFeed>} Mesh */
export const MeshContext = createContext(/** @type {Mesh} */ (/** @type {unknown} */ (null)));

/** For the root of the page. */
export function useFeed() {
  const [{ sections, focus, now, lost }, setSnapshot] = useState(feed.snapshot);
  feed.onChange = () => setSnapshot(feed.snapshot);
  const { session, nodes = NONE, links = NONE, alerts = NONE, demo } = sections;
  const byName = useMemo(() => new Map(nodes.map((node) => [node.name, node])), [nodes]);
  const isAdmin = session?.role === "admin";
  const canOperate = isAdmin || session?.role === "operator";
  const rest = { sections, focus, now, lost };
  return { session, nodes, links, alerts, demo, byName, isAdmin, canOperate, ...rest };
}

export function useMesh() {
  return useContext(MeshContext);
}

/**
 * Each view calls this once, with the sections that it needs besides the usual.
 * @param {(keyof Sections)[]} names
 * @param {Focus} focus
 * @returns {Partial<Sections>} Without those that have yet to come.
 */
export function useSections(names, focus = {}) {
  const mesh = useMesh();
  const wanted = JSON.stringify([names, focus]);
  useLayoutEffect(() => feed.follow([...ALWAYS, ...names], focus), [wanted]);
  const sections = { ...mesh.sections };
  for (const key of /** @type {(keyof Focus)[]} */ (Object.keys(FOCUSED))) {
    if (mesh.focus[key] !== focus[key]) for (const name of FOCUSED[key]) delete sections[name];
  }
  return sections;
}

/**
 * Finds the name of the node that has an address or a prefix.
 * @returns {(address: string) => string | undefined}
 */
export function useOwners() {
  const { nodes } = useMesh();
  return useMemo(() => {
    /** @param {string} prefix */
    const bare = (prefix) => prefix.split("/")[0];
    // An address that was handed on belongs to whichever holder is online.
    const holders = nodes.toSorted((a, b) => Number(a.online) - Number(b.online));
    const claims = holders.flatMap(({ name, addresses, lans }) =>
      [...addresses.map(bare), ...lans].map((it) => /** @type {const} */ ([it, name])),
    );
    const owners = new Map(claims);
    return (address) => owners.get(address) ?? owners.get(bare(address));
  }, [nodes]);
}
