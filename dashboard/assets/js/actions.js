// Changes to nodes, and what the page says of them.

import { call } from "./api.js";
import { count, sentence } from "./format.js";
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
    if (refused && !("mode" in change))
      throw new Error(`${refused.node} gave the settings up: ${refused.refusal}`);
    const rest = changes.filter((it) => !it.refusal);
    const late = rest.filter((it) => !it.applied).map((it) => it.node);
    const outcome = late.length
      ? `Saved, and pending for ${subject(late)} until confirmed.`
      : `${subject(rest.map((it) => it.node))}: ${done}.`;
    tell(
      [rest.length > 0 && outcome, refused && sentence(refused.refusal)].filter(Boolean).join(" "),
    );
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

/** @param {string[]} nodes */
function subject(nodes) {
  return nodes.length === 1 ? nodes[0] : count(nodes.length, "node");
}
