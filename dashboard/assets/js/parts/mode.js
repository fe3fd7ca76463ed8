// Showing and switching modes.

import { useState } from "../../vendor/preact.js";
import { setMode } from "../actions.js";
import { html } from "../html.js";
import { useMesh } from "../mesh.js";

/** @import { MeshNode } from "../types.js" */

const MODES = { auto: "Auto", "on-demand": "On demand", proactive: "Proactive" };

/** @param {{ mode: string }} props */
export function Mode({ mode }) {
  return html`<span class="mode ${mode}">${mode}</span>`;
}

/** @param {{ node: MeshNode }} props What stands between the desired mode and the node. */
export function Hindrance({ node }) {
  if (node.pending) return html`<span class="badge warn">pending</span>`;
  return node.overridden && html`<span class="badge warn">set on the node</span>`;
}

/** @param {{ node: MeshNode }} props It shows the desired mode. */
export function ModeSwitch({ node }) {
  const [asked, setAsked] = useState("");
  if (!useMesh().canOperate) {
    return html`<span class="row">${node.desired_mode}<${Hindrance} node=${node} /></span>`;
  }
  /** @param {string} mode */
  const ask = async (mode) => {
    setAsked(mode);
    const isTaken = await setMode([node.name], mode);
    // The stream takes up to a second to catch up.
    setTimeout(() => setAsked((latest) => (latest === mode ? "" : latest)), isTaken ? 1500 : 0);
  };
  const isEarly = asked !== "" && asked !== node.desired_mode;
  return html`<span class="row">
    <span class="segments" role="group" aria-label="Mode of ${node.name}">
      ${Object.entries(MODES).map(
        ([
          mode,
          text,
        ]) => html`<button type="button" aria-pressed=${mode === (asked || node.desired_mode)}
          disabled=${mode === "proactive" && node.on_demand_only} onClick=${() => ask(mode)}>${text}</button>`,
      )}
    </span>
    <${Hindrance} node=${{ ...node, pending: node.pending || isEarly }} />
  </span>`;
}

/** @param {{ names: string[] }} props */
export function BulkModes({ names }) {
  return Object.entries(MODES).map(
    ([mode, text]) => html`<button type="button" onClick=${() => setMode(names, mode)}>
      Make ${text.toLowerCase()}
    </button>`,
  );
}
