// Labels and pushed settings, which are both names with values.

import { changeNodes } from "../actions.js";
import { html } from "../html.js";
import { useMesh } from "../mesh.js";
import { ActionForm } from "./action.js";
import { Empty } from "./frame.js";
import { Icon } from "./icon.js";

/** @import { Labels, MeshNode } from "../types.js" */

/** @param {Labels} labels */
export function spellLabels(labels) {
  return Object.entries(labels).map(([key, value]) => `${key}=${value}`);
}

/** @param {{ names: string[], removes?: boolean }} props */
export function LabelForm({ names, removes }) {
  /** @type {import("./action.js").Submit} */
  const set = (field) =>
    changeNodes(names, { set_labels: { [field("label")]: field("value") } }, "labelled");
  /** @param {{ currentTarget: HTMLButtonElement }} event */
  const remove = ({ currentTarget: { form } }) =>
    form?.reportValidity() && removeLabel(names, `${new FormData(form).get("label")}`.trim());
  return html`<${ActionForm} act=${set}>
    <input name="label" aria-label="Label" placeholder="Label" size="10" required />
    <input name="value" aria-label="Label's value" placeholder="Value" size="12" />
    <button type="submit">Set label</button>
    ${removes && html`<button type="button" onClick=${remove}>Remove label</button>`}
  <//>`;
}

/** @type {(names: string[], key: string) => unknown} */
const removeLabel = (names, key) => changeNodes(names, { remove_labels: [key] }, "label removed");

/** @param {{ pairs: Labels, onRemove: false | ((key: string) => unknown), note?: (key: string) => unknown }} props */
function Pairs({ pairs, onRemove, note }) {
  return html`<ul class="lines">
    ${Object.entries(pairs).map(
      ([key, value]) => html`<li key=${key}>
        <span><b><bdi>${key}</bdi></b> = <bdi>${value}</bdi> ${note?.(key)}</span>
        ${
          onRemove &&
          html`<button type="button" class="quiet small" aria-label="Remove ${key}" onClick=${() => onRemove(key)}>
            <${Icon} name="close" />
          </button>`
        }
      </li>`,
    )}
  </ul>`;
}

/** @param {{ node: MeshNode }} props */
export function LabelEditor({ node: { name, labels } }) {
  const { canOperate } = useMesh();
  return html`<${Pairs} pairs=${labels} onRemove=${canOperate && ((/** @type {string} */ key) => removeLabel([name], key))} />
    ${!Object.keys(labels).length && html`<${Empty}>It has no label.<//>`}
    ${canOperate && html`<${LabelForm} names=${[name]} />`}`;
}

/** @param {{ node: MeshNode }} props */
export function SettingsEditor({ node }) {
  const { isAdmin, session } = useMesh();
  const { desired_settings: desired, applied_settings: applied, settings_refusal: refusal } = node;
  const pairs = { ...applied, ...desired };
  /** @type {import("./action.js").Submit} */
  const push = (field) =>
    changeNodes(
      [node.name],
      { set_settings: { [field("setting")]: field("value") } },
      "setting applied",
    );
  /** @param {string} key */
  const remove = (key) => changeNodes([node.name], { remove_settings: [key] }, "setting removed");
  /** @param {string} key */
  const note = (key) =>
    desired[key] !== applied[key] &&
    html`<span class="badge warn">${refusal ? "given up" : "pending"}</span>`;
  return html`<${Pairs} pairs=${pairs} onRemove=${isAdmin && remove} note=${note} />
    ${refusal && html`<p class="banner warn">It gave the last settings up: ${refusal}</p>`}
    ${!Object.keys(pairs).length && html`<${Empty}>It runs on its own settings. An admin can push others.<//>`}
    ${
      isAdmin &&
      html`<${ActionForm} act=${push}>
        <select name="setting" aria-label="Setting">
          ${session?.tunable.map((name) => html`<option>${name}</option>`)}
        </select>
        <input name="value" aria-label="Setting's value" placeholder="Value" size="12" />
        <button type="submit">Push</button>
      <//>`
    }`;
}
