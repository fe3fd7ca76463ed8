// Changes to nodes, and what the page says of them.

import { call } from "./api.js";
import { count } from "./format.js";
import { attempt, tell } from "./parts/toast.js";

/** Making more than this many proactive at once is more often a slip than a plan. */
const MANY = 10;

/**
 * @param {string[]} nodes
 * @param {object} change The other fields of the request.
 * @param {string} done Says what became of them, such as "now auto".
 * @returns {Promise<boolean>} Whether the controller took it.
 */
export function changeNodes(nodes, change, done) {
  return attempt(async () => {
    /** @type {import("./types.js").NodeChange[]} */
    const changes = await call("POST", "/api/v1/changes", { nodes, ...change });
    const refused = changes.find((it) => it.refusal);
    if (refused) throw new Error(`${refused.node} gave the settings up: ${refused.refusal}`);
    const late = changes.filter((it) => !it.applied).map((it) => it.node);
    if (late.length) tell(`Saved, and pending for ${subject(late)} until confirmed.`);
    else tell(`${subject(nodes)}: ${done}.`);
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

/** @param {string[]} nodes */
function subject(nodes) {
  return nodes.length === 1 ? nodes[0] : count(nodes.length, "node");
}
