// Showing and switching modes.

import { useState } from "../../vendor/preact.js";
import { setDestinationMode, setMode } from "../actions.js";
import { html } from "../html.js";
import { useMesh } from "../mesh.js";
import { ActionButton } from "./action.js";

/** @import { MeshNode } from "../types.js" */

const MODES = { auto: "Auto", "on-demand": "On demand", proactive: "Proactive" };

/** @param {{ mode: string }} props */
export function Mode({ mode }) {
  return html`<span class="mode ${mode}">${mode}</span>`;
}

/** @param {{ node: { pending: boolean, overridden: boolean } }} props What stands between the desired mode and the node. */
export function Hindrance({ node }) {
  if (node.pending) return html`<span class="badge warn">pending</span>`;
  return node.overridden && html`<span class="badge warn">set on the node</span>`;
}

/** @param {{ node: MeshNode }} props The first address's mode, and how many destinations differ. */
export function NodeMode({ node }) {
  const others = node.destinations.filter((it) => it.mode !== node.mode);
  return html`<${Mode} mode=${node.mode} />
    ${others.length > 0 && html` <span class="muted">(${others.length} ${others[0].mode})</span>`}`;
}

/** @param {{ node: MeshNode }} props It shows the desired mode. */
export function ModeSwitch({ node }) {
  const barred = node.on_demand_only ? "proactive" : node.gateway ? "on-demand" : "";
  return html`<${Switch} subject=${node.name} options=${MODES} desired=${node.desired_mode} barred=${barred}
    state=${node} set=${(/** @type {string} */ mode) => setMode([node.name], mode)} />`;
}

/** @param {{ node: MeshNode, destination: string }} props */
export function DestinationSwitch({ node, destination }) {
  const own = node.destinations.find((it) => it.destination === destination);
  const barred = node.gateway && !node.lans.includes(destination) ? "on-demand" : "";
  return html`<${Switch} subject=${destination} options=${{ inherit: "Inherit", ...MODES }} barred=${barred}
    desired=${own && !own.inherits ? own.desired_mode : "inherit"} state=${own ?? { pending: false, overridden: false }}
    set=${(/** @type {string} */ mode) => setDestinationMode(node.name, destination, mode)} />`;
}

/**
 * @param {object} props
 * @param {string} props.subject
 * @param {Record<string, string>} props.options
 * @param {string} props.desired
 * @param {string} props.barred The option that cannot be had, if any.
 * @param {{ pending: boolean, overridden: boolean }} props.state
 * @param {(mode: string) => Promise<boolean>} props.set
 */
function Switch({ subject, options, desired, barred, state, set }) {
  const [asked, setAsked] = useState("");
  if (!useMesh().canOperate) {
    return html`<span class="row">${desired}<${Hindrance} node=${state} /></span>`;
  }
  /** @param {string} mode */
  const ask = async (mode) => {
    setAsked(mode);
    const isTaken = await set(mode);
    // The stream takes up to a second to catch up.
    setTimeout(() => setAsked((latest) => (latest === mode ? "" : latest)), isTaken ? 1500 : 0);
  };
  const isEarly = asked !== "" && asked !== desired;
  return html`<span class="row">
    <span class="segments" role="group" aria-label="Mode of ${subject}">
      ${Object.entries(options).map(
        ([mode, text]) => html`<${ActionButton} aria-pressed=${mode === (asked || desired)}
          disabled=${mode === barred} act=${() => ask(mode)}>${text}<//>`,
      )}
    </span>
    <${Hindrance} node=${{ ...state, pending: state.pending || isEarly }} />
  </span>`;
}

/** @param {{ names: string[] }} props */
export function BulkModes({ names }) {
  return Object.entries(MODES).map(
    ([mode, text]) => html`<${ActionButton} act=${() => setMode(names, mode)}>
      Make ${text.toLowerCase()}
    <//>`,
  );
}
