// A node's pushed settings: those that it runs, and beside them those that are asked of it.

import { useState } from "../../vendor/preact.js";
import { changeNodes } from "../actions.js";
import { sentence } from "../format.js";
import { html } from "../html.js";
import { useMesh } from "../mesh.js";
import { ActionForm } from "./action.js";
import { Empty } from "./frame.js";
import { Pair } from "./pair.js";

/** @import { MeshNode } from "../types.js" */

/** @type {(tone: string, text: string) => unknown} */
const badge = (tone, text) => html`<span class="badge ${tone}">${text}</span>`;

/** @param {{ node: MeshNode }} props */
export function SettingsEditor({ node }) {
  const { isAdmin, session } = useMesh();
  const [isWaiting, setWaiting] = useState(false);
  const { desired_settings: desired, applied_settings: applied, settings_refusal: refusal } = node;
  const names = Object.keys({ ...applied, ...desired }).sort();
  const isPending = node.pending && !refusal && names.some((it) => desired[it] !== applied[it]);
  // A node tries all its new settings as one, so a bad one would take a good one down with it.
  const isTrying = isWaiting || (isPending && node.online);

  /** @type {(change: object, done: string, already?: string) => Promise<boolean>} */
  const send = (change, done, already) => {
    setWaiting(true);
    return changeNodes([node.name], change, done, already).finally(() => setWaiting(false));
  };
  /** @type {import("./action.js").Submit} */
  const push = (field) => {
    const [name, value] = [field("setting"), field("value")];
    const warning = `Push an empty ${name} to ${node.name}? It overrides the node's own.`;
    if (!value && !confirm(warning)) return false;
    return send({ set_settings: { [name]: value } }, "setting applied", "had that setting already");
  };
  /** @param {string} name */
  const remove = (name) => ({
    title: `Remove ${name}`,
    act: () => send({ remove_settings: [name] }, "setting removed", "had no such setting"),
  });
  /** @param {string} name Asks again for what the node runs, so that this stays. */
  const withdraw = (name) => {
    const change =
      name in applied ? { set_settings: { [name]: applied[name] } } : { remove_settings: [name] };
    return { title: `Withdraw the change of ${name}`, act: () => send(change, "change withdrawn") };
  };

  const state = refusal ? "given up" : "pending";
  const lines = names.flatMap((name) => {
    const isDropped = !(name in desired) && (isPending || Boolean(refusal));
    return [
      name in applied &&
        html`<${Pair} key=${name} name=${name} value=${applied[name]}
          cross=${isAdmin && (isDropped ? withdraw(name) : !isTrying && remove(name))}>
          ${badge("good", node.online ? "in effect" : "last in effect")} ${isDropped && badge("warn", `removal ${state}`)}
        <//>`,
      name in desired &&
        desired[name] !== applied[name] &&
        html`<${Pair} key="new ${name}" name=${name} value=${desired[name]} cross=${isAdmin && withdraw(name)}>
          ${badge("warn", state)}
        <//>`,
    ];
  });
  return html`<ul class="lines">${lines}</ul>
    ${refusal && html`<p class="banner warn">It gave the last settings up: ${sentence(refusal)}</p>`}
    ${!names.length && html`<${Empty}>It runs on its own settings. An admin can push others.<//>`}
    ${
      isAdmin &&
      html`<${ActionForm} act=${push}>
        <select name="setting" aria-label="Setting" required>
          <option value="">Setting…</option>
          ${session?.tunable.map((name) => html`<option>${name}</option>`)}
        </select>
        <input name="value" aria-label="Setting's value" placeholder="Value" size="12" />
        <button type="submit" disabled=${isTrying}>Push</button>
      <//>`
    }
    ${isAdmin && isTrying && html`<p class="muted" role="status">A change is on trial. The next can follow once that is over.</p>`}
    ${isPending && !node.online && html`<p class="muted">Once it is back, it tries all that is pending, and keeps all of it or none.</p>`}`;
}
