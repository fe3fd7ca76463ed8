// Renaming, renumbering and draining a node. Each is a pushed setting, which the node tries first.

import { changeNodes } from "../actions.js";
import { html } from "../html.js";
import { ActionButton, ActionForm } from "./action.js";

/** @import { MeshNode } from "../types.js" */

/** @param {{ node: MeshNode }} props */
export function DrainButton({ node }) {
  const isAsked = "drain" in node.desired_settings && !node.settings_refusal;
  const act = isAsked
    ? () => changeNodes([node.name], { remove_settings: ["drain"] }, "resumed")
    : () => changeNodes([node.name], { set_settings: { drain: "true" } }, "drained");
  return html`<${ActionButton} act=${act}>${isAsked ? "Resume" : "Drain"}<//>`;
}

/** @param {{ node: MeshNode }} props */
export function IdentityEditor({ node }) {
  /** @type {(title: string, setting: string, value: string, words: [verb: string, done: string]) => unknown} */
  const form = (title, setting, value, [verb, done]) => {
    /** @type {import("./action.js").Submit} */
    const push = (field) =>
      field(setting) !== value &&
      changeNodes([node.name], { set_settings: { [setting]: field(setting) } }, done).then(
        () => false,
      );
    return html`<${ActionForm} key="${setting} ${value}" act=${push}>
      <label class="field"><span>${title}</span><input name=${setting} defaultValue=${value} size="26" required /></label>
      <button type="submit">${verb}</button>
    <//>`;
  };
  return html`${form("New name", "name", node.name, ["Rename", "renamed"])}
    ${form("New addresses", "address", node.addresses.join(", "), ["Renumber", "renumbered"])}`;
}
