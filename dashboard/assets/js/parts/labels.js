// Setting and removing labels.

import { changeNodes } from "../actions.js";
import { html } from "../html.js";
import { useMesh } from "../mesh.js";
import { ActionForm } from "./action.js";
import { Empty } from "./frame.js";
import { Pair } from "./pair.js";
import { refuse } from "./toast.js";

/** @import { Labels, MeshNode } from "../types.js" */

/** @param {Labels} labels */
export function spellLabels(labels) {
  return Object.entries(labels).map(([key, value]) => `${key}=${value}`);
}

/** @type {(names: string[], keys: string[]) => Promise<boolean>} */
export const removeLabels = (names, keys) =>
  changeNodes(
    names,
    { remove_labels: keys },
    keys.length > 1 ? "labels removed" : "label removed",
    "had no such label",
  );

/**
 * The first field may hold a whole label, as the tables and the command line spell it.
 * @param {string} first
 * @param {string} second
 * @returns {[string, string] | null} The key and the value, unless both fields have a value.
 */
function parse(first, second) {
  const at = first.indexOf("=");
  if (at < 0) return [first, second];
  return second ? null : [first.slice(0, at).trim(), first.slice(at + 1).trim()];
}

/** @param {{ names: string[], removes?: boolean }} props */
export function LabelForm({ names, removes }) {
  const { byName } = useMesh();
  /** @type {(key: string, value: string) => unknown} Without a value, any value goes. */
  const remove = (key, value) => {
    const holders = names.filter((name) => {
      const labels = byName.get(name)?.labels ?? {};
      return Object.hasOwn(labels, key) && (!value || labels[key] === value);
    });
    if (holders.length) return removeLabels(holders, [key]);
    return refuse(`No selected node has the label ${key}${value && `=${value}`}.`);
  };
  /** @type {import("./action.js").Submit} */
  const act = (field, button) => {
    const label = parse(field("label"), field("value"));
    if (!label) return refuse("A label's key cannot have “=” in it. Give the value only once.");
    if (button === "remove") return remove(...label);
    const change = { set_labels: Object.fromEntries([label]) };
    return changeNodes(names, change, "labelled", "had that label already");
  };
  return html`<${ActionForm} act=${act}>
    <input name="label" aria-label="Label" placeholder="Label" size="10" required />
    <input name="value" aria-label="Label's value" placeholder="Value" size="12" />
    <button type="submit">Set label</button>
    ${removes && html`<button type="submit" name="remove">Remove label</button>`}
  <//>`;
}

/** @param {{ node: MeshNode }} props */
export function LabelEditor({ node: { name, labels } }) {
  const { canOperate } = useMesh();
  const lines = Object.entries(labels).map(([key, value]) => {
    const cross = canOperate && { title: `Remove ${key}`, act: () => removeLabels([name], [key]) };
    return html`<${Pair} key=${key} name=${key} value=${value} cross=${cross} />`;
  });
  return html`<ul class="lines">${lines}</ul>
    ${!lines.length && html`<${Empty}>It has no label.<//>`}
    ${canOperate && html`<${LabelForm} names=${[name]} />`}`;
}
