// Changes to nodes, and what the page says of them.

import { call } from "./api.js";
import { count, sentence } from "./format.js";
import { attempt, tell } from "./parts/toast.js";

/** @import { NodeChange } from "./types.js" */

/** Making more than this many proactive at once is more often a slip than a plan. */
const MANY = 10;

/**
 * @param {string[]} nodes
 * @param {object} change The other fields of the request.
 * @param {string} done Says what became of them, such as "now auto".
 * @param {string} already Says it of those that were so before, if `done` would be untrue of them.
 * @returns {Promise<boolean>} Whether the controller took it.
 */
export function changeNodes(nodes, change, done, already = done) {
  return attempt(async () => {
    /** @type {NodeChange[]} */
    const changes = await call("POST", "/api/v1/changes", { nodes, ...change });
    const refused = changes.filter((it) => it.refusal);
    if (refused.length && !("mode" in change))
      throw new Error(`${refused[0].node} gave the settings up: ${refused[0].refusal}`);
    /** @param {NodeChange} it */
    const outcomeOf = (it) => (it.differences.length ? done : already);
    const applied = changes.filter((it) => it.applied);
    const late = changes.filter((it) => !it.applied && !it.refusal);
    const sentences = [
      ...[...new Set([done, already])].map((outcome) => {
        const alike = applied.filter((it) => outcomeOf(it) === outcome);
        return alike.length > 0 && `${subject(alike)}: ${outcome}.`;
      }),
      late.length > 0 && `Saved, and pending for ${subject(late)} until confirmed.`,
      refused.length > 0 && sentence(refused[0].refusal),
      refused.length > 1 && `${count(refused.length - 1, "other node")} refused too.`,
    ];
    tell(sentences.filter(Boolean).join(" "));
  });
}

/**
 * @param {string[]} nodes
 * @param {string} mode
 */
export async function setMode(nodes, mode) {
  const warning = `Every node will keep a route to each of these ${nodes.length}. Go on?`;
  if (mode === "proactive" && nodes.length > MANY && !confirm(warning)) return false;
  return changeNodes(nodes, { mode }, `now ${mode}`);
}

/**
 * @param {string} node
 * @param {string} destination
 * @param {string} mode
 */
export function setDestinationMode(node, destination, mode) {
  return attempt(async () => {
    /** @type {import("./types.js").SetDestinationModeResponse} */
    const done = await call("PUT", "/api/v1/destinations/mode", { node, destination, mode });
    if (done.applied) tell(`${destination}: now ${done.mode}.`);
    else tell(`Saved, and pending for ${node} until confirmed.`);
  });
}

/** @param {NodeChange[]} changes */
function subject(changes) {
  return changes.length === 1 ? changes[0].node : count(changes.length, "node");
}
