// The mesh key, and the addresses at which agents dial the controller.

import { call } from "../api.js";
import { html } from "../html.js";
import { ActionButton, ActionForm } from "./action.js";
import { Empty } from "./frame.js";
import { NodeLinks } from "./names.js";
import { attempt, tell } from "./toast.js";

/** @import { ControllerAddress, Sections } from "../types.js" */

/** @type {Record<string, string>} */
const STAGES = {
  accept: "Nodes are taking the new key.",
  sign: "Nodes are starting to sign with the new key.",
  retire: "Nodes are dropping the old key.",
};

/** @param {{ rotation: Sections["mesh_key"] | undefined }} props */
export function MeshKey({ rotation }) {
  if (!rotation) return null;
  const { stage, waiting_for, strangers, holds_key, outdated } = rotation;
  /** @type {(force: boolean, question: string) => unknown} */
  const rotate = (force, question) =>
    confirm(question) && attempt(() => call("POST", "/api/v1/mesh-key", { force }));
  if (stage in STAGES) {
    const force = () =>
      rotate(
        true,
        "Go on? Nodes that cannot fetch the new key will be cut off until you give it to them by hand.",
      );
    return html`<p class="banner warn" role="status">${STAGES[stage]} Until that is over, a removed node may still route.</p>
      ${waiting_for.length > 0 && html`<p>Waiting for <${NodeLinks} names=${waiting_for} />.</p>`}
      ${strangers.length > 0 && html`<p>Waiting for neighbours that have not joined: ${strangers.join(", ")}.</p>`}
      ${holds_key && html`<div class="row"><${ActionButton} class="danger" act=${force}>Go on without them<//></div>`}`;
  }
  if (!holds_key) {
    return html`<${Empty}>The controller does not hold it, so a node that you remove still routes.
      Change it with <code>odvr mesh-key rotate</code>.<//>`;
  }
  return html`<p>The controller holds it, gives it to nodes that join, and changes it when you remove one.</p>
    ${outdated.length > 0 && html`<p>These may still have an older key: <${NodeLinks} names=${outdated} />.</p>`}
    <div class="row"><${ActionButton} act=${() => rotate(false, "Move every node to a new mesh key?")}>Change it now<//></div>`;
}

/** @param {{ addresses: ControllerAddress[] | undefined }} props */
export function ControllerAddresses({ addresses = [] }) {
  /** @type {(change: object, done: string) => Promise<boolean>} */
  const change = (change, done) =>
    attempt(() => call("POST", "/api/v1/controller-addresses", change).then(() => tell(done)));
  /** @type {import("./action.js").Submit} */
  const add = (field) => change({ add: [field("dialled")] }, `Added ${field("dialled")}.`);
  /** @param {ControllerAddress} it */
  const line = ({ address, advertised, unknown_to }) => html`<li key=${address}>
    <span>
      <code>${address}</code> ${advertised && html`<span class="tag">in new tokens</span>`}${" "}
      ${unknown_to.length ? html`unknown to <${NodeLinks} names=${unknown_to} />` : "known to every node"}
    </span>
    ${
      !advertised &&
      html`<${ActionButton} class="small danger" aria-label="Remove ${address}"
        act=${() => change({ remove: [address] }, `Removed ${address}.`)}>Remove<//>`
    }
  </li>`;
  return html`<ul class="lines">${addresses.map(line)}</ul>
    <${ActionForm} act=${add}>
      <input name="dialled" aria-label="Further address" placeholder="10.77.0.9:7700" size="18" required />
      <button type="submit">Add</button>
    <//>`;
}
