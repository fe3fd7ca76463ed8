// The command that starts a new node.

/** @import { MeshNode } from "./types.js" */

/** @param {string} word As one word of a shell command. */
function quote(word) {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/** @param {Record<string, string>} options An empty one is left out. */
export function agentCommand(options) {
  const given = Object.entries(options).filter(([, value]) => value);
  // After a space, a value that starts with a dash would pass for an option.
  const words = given.map(
    ([name, value]) => `--${name}${value[0] === "-" ? "=" : " "}${quote(value)}`,
  );
  return `sudo odvr agent ${words.join(" \\\n  ")}`;
}

/**
 * The lowest IPv4 address in the first node's range that no enrolled node has.
 * @param {MeshNode[]} nodes
 */
export function freeAddress(nodes) {
  const used = nodes.flatMap((node) => node.addresses).filter((address) => !address.includes(":"));
  if (!used.length) return nodes.length ? "" : "10.77.0.1/16";
  /** @param {string} address */
  const numberOf = (address) =>
    address
      .split("/")[0]
      .split(".")
      .reduce((sum, byte) => sum * 256 + +byte, 0);
  const [taken, length] = [new Set(used.map(numberOf)), Number(used[0].split("/")[1])];
  const size = 2 ** (32 - length);
  const start = Math.floor(numberOf(used[0]) / size) * size;
  for (let number = start + 1; number < start + size - 1; number++) {
    if (taken.has(number) || number % 256 === 0 || number % 256 === 255) continue;
    return `${[24, 16, 8, 0].map((shift) => (number >>> shift) & 255).join(".")}/${length}`;
  }
  return "";
}
