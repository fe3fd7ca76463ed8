// Finding nodes by what a person types.

import { compareText } from "./format.js";

/** @import { MeshNode } from "./types.js" */

/** @typedef {{ name: string, by: string }} Match `by` is the word that matched. */

/**
 * The best first. A whole name or address beats a part of a name, and that beats the rest.
 * @param {MeshNode[]} nodes
 * @param {string} text
 * @returns {Match[]}
 */
export function search(nodes, text) {
  const sought = text.trim().toLowerCase();
  // A bare number is in nearly every address, and is seldom meant as one.
  const mayBeAddress = /[.:]/.test(sought);
  /** @param {string} word */
  const is = (word) => [word, word.replace(/\/\d+$/, "")].some((it) => it.toLowerCase() === sought);
  /** @param {string} word */
  const has = (word) => word.toLowerCase().includes(sought);
  const found = nodes.flatMap(({ name, address, addresses, lans, labels }) => {
    const prefixes = mayBeAddress ? [...addresses, ...lans] : [];
    const pairs = Object.entries(labels).map((pair) => pair.join("="));
    const words = [
      name.toLowerCase() === sought && address,
      prefixes.find(is),
      has(name) && address,
      pairs.find(is),
      pairs.find(has),
      prefixes.find(has),
    ];
    const rank = words.findIndex((it) => typeof it === "string");
    return rank < 0 ? [] : { name, by: `${words[rank]}`, rank };
  });
  return found.sort((a, b) => a.rank - b.rank || compareText(a.name, b.name));
}
