// Whether all is well, in one sentence.

import { capitalised, count } from "./format.js";
import { lookOf } from "./graph/looks.js";

/** @import { Alert, Link, MeshNode, Silence, Webhook } from "./types.js" */

/**
 * @param {{ nodes: MeshNode[], links: Link[], alerts: Alert[] }} mesh
 * @param {{ silences?: Silence[], webhooks?: Webhook[] }} sections
 */
export function verdictOf({ nodes, links, alerts }, { silences, webhooks }) {
  const gateways = nodes.filter((node) => node.gateway);
  const hasNone = gateways.length > 0 && !gateways.some((node) => node.has_uplink);
  /** @type {[unknown[], string, string][]} */
  const kinds = [
    [nodes.filter((node) => !node.online), "node", " offline"],
    [
      hasNone ? [] : gateways.filter((node) => node.online && !node.has_uplink),
      "gateway",
      " with no uplink",
    ],
    // A link to an offline node is no further trouble.
    [links.filter((link) => !link.up && !link.stale), "link", " down"],
    [links.filter((link) => lookOf(link) === "lossy"), "lossy link", ""],
    [nodes.filter((node) => node.online && node.warnings.length), "node", " with a warning"],
    [alerts, "open alert", ""],
    [webhooks?.filter((it) => it.failing_since) ?? [], "failing webhook", ""],
    [silences ?? [], "silence", " in force"],
  ];
  const troubles = kinds.flatMap(([all, noun, rest]) =>
    all.length ? `${count(all.length, noun)}${rest}` : [],
  );
  if (hasNone) troubles.unshift("no gateway is known to work");
  if (troubles.length) return `${capitalised(new Intl.ListFormat("en").format(troubles))}.`;
  if (!silences || !webhooks) return "";
  const all = gateways.length ? "node, link and gateway" : "node and link";
  return `All is well: every ${all} works, and no alert is open.`;
}
