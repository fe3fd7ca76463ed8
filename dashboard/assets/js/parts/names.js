// Showing and choosing nodes by name.

import { useEffect, useMemo, useState } from "../../vendor/preact.js";
import { age, compareText } from "../format.js";
import { html } from "../html.js";
import { href } from "../location.js";
import { useMesh } from "../mesh.js";

/** @import { MeshNode } from "../types.js" */

const SUGGESTED = 50;

/** @param {{ of: string }} props Isolated, or a name from right to left would reorder its line. */
export function Name({ of }) {
  return html`<bdi>${of}</bdi>`;
}

/** @param {{ name: string }} props Plain text, if no such node has joined. */
export function NodeLink({ name }) {
  if (!useMesh().byName.has(name)) return html`<${Name} of=${name} />`;
  return html`<a href=${href("/node", { name })}><${Name} of=${name} /></a>`;
}

/** @param {{ names: string[], most?: number }} props */
export function NodeLinks({ names, most = 4 }) {
  const links = names
    .slice(0, most)
    .map((name, at) => html`${at > 0 && ", "}<${NodeLink} name=${name} />`);
  return html`${links}${names.length > most && ` and ${names.length - most} more`}`;
}

/** @param {{ node: MeshNode }} props */
export function Presence({ node }) {
  const { now } = useMesh();
  if (node.online) return html`<span class="badge good">online</span>`;
  // The time may be only that of the controller's start, so it does not say when the node was heard.
  return html`<span class="badge bad">offline, not heard for ${age(now - (node.offline_since ?? now))}</span>`;
}

/**
 * Finds a node by a part of its name, address or labels.
 * @param {{ label: string, value: string, onPick: (name: string) => void }} props
 */
export function NodePicker({ label, value, onPick }) {
  const { nodes, byName } = useMesh();
  const [text, setText] = useState(value);
  useEffect(() => setText(value), [value]);
  const matches = useMemo(() => {
    const sought = text === value ? "" : text.trim().toLowerCase();
    /** @param {MeshNode} node */
    const words = (node) => [
      node.name,
      ...node.addresses,
      ...node.lans,
      ...Object.values(node.labels),
    ];
    const found = nodes.filter((node) => words(node).join("\n").toLowerCase().includes(sought));
    /** @param {MeshNode} node */
    const isExact = (node) => Number([node.name.toLowerCase(), node.address].includes(sought));
    found.sort((a, b) => isExact(b) - isExact(a) || compareText(a.name, b.name));
    return found.slice(0, SUGGESTED);
  }, [nodes, text, value]);

  /** @param {InputEvent & { target: HTMLInputElement }} event */
  const onInput = ({ target, inputType }) => {
    target.setCustomValidity("");
    setText(target.value);
    // A pick from the list is not typing, and "n1" may be on its way to "n10".
    const isPick = !inputType || inputType === "insertReplacementText";
    if (!target.value || (isPick && byName.has(target.value))) onPick(target.value);
  };
  /** @param {KeyboardEvent & { target: HTMLInputElement }} event */
  const onKeyDown = ({ key, target }) => {
    if (key !== "Enter" || !text.trim()) return;
    const name = byName.has(text) || text === value ? text : matches[0]?.name;
    target.setCustomValidity(name ? "" : "No node has that in its name, address or labels.");
    if (!target.reportValidity()) return;
    setText(name);
    onPick(name);
  };
  const list = `nodes-${label.replaceAll(" ", "-")}`;
  return html`<label class="field picker">
    <span>${label}</span>
    <input type="search" list=${list} value=${text} placeholder="Name or address" autocomplete="off"
      onInput=${onInput} onKeyDown=${onKeyDown} />
    <datalist id=${list}>
      ${matches.map(({ name, address }) => html`<option value=${name}>${address}</option>`)}
    </datalist>
  </label>`;
}
