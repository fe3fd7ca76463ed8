// Showing and choosing nodes by name.

import { useEffect, useMemo, useState } from "../../vendor/preact.js";
import { age } from "../format.js";
import { html } from "../html.js";
import { href } from "../location.js";
import { useMesh } from "../mesh.js";
import { search } from "../search.js";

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
  const drained = node.drained && html` <span class="badge warn">drained</span>`;
  if (node.online) return html`<span class="badge good">online</span>${drained}`;
  // The time may be only that of the controller's start, so it does not say when the node was heard.
  return html`<span class="badge bad">offline, not heard for ${age(now - (node.offline_since ?? now))}</span>${drained}`;
}

/**
 * Finds a node by a part of its name, address or labels.
 * @param {object} props
 * @param {string} props.label
 * @param {string} props.value
 * @param {(name: string) => void} props.onPick
 * @param {boolean} [props.acts] Whether a pick sets something going. Leaving the field is then none.
 */
export function NodePicker({ label, value, onPick, acts }) {
  const { nodes, byName } = useMesh();
  const [text, setText] = useState(value);
  const [fault, setFault] = useState("");
  useEffect(() => {
    setText(value);
    setFault("");
  }, [value]);
  const matches = useMemo(
    () => search(nodes, text === value ? "" : text).slice(0, SUGGESTED),
    [nodes, text, value],
  );

  /** @param {InputEvent & { target: HTMLInputElement }} event */
  const onInput = ({ target, inputType }) => {
    setFault("");
    setText(target.value);
    // A pick from the list is not typing, and "n1" may be on its way to "n10".
    const isPick = !inputType || inputType === "insertReplacementText";
    if (!target.value || (isPick && byName.has(target.value))) onPick(target.value);
  };
  /** @param {string} typed It is read from the field, since a key may come before the next render. */
  const commit = (typed) => {
    if (!typed.trim() || typed === value) return;
    const name = byName.has(typed) ? typed : search(nodes, typed)[0]?.name;
    if (!name) return setFault("No node matches that.");
    setText(name);
    onPick(name);
  };
  /** @param {KeyboardEvent & { target: HTMLInputElement }} event */
  const onKeyDown = ({ key, target }) => key === "Enter" && commit(target.value);
  /** @param {{ target: HTMLInputElement }} event A change of window leaves the field in focus. */
  const onBlur = ({ target }) => acts || target === document.activeElement || commit(target.value);
  const list = `nodes-${label.replaceAll(" ", "-")}`;
  return html`<div class="picker">
    <label class="field">
      <span>${label}</span>
      <input type="search" list=${list} value=${text} placeholder="Name or address" autocomplete="off"
        aria-invalid=${Boolean(fault)} onInput=${onInput} onKeyDown=${onKeyDown} onBlur=${onBlur} />
    </label>
    <datalist id=${list}>${matches.map(({ name, by }) => html`<option value=${name}>${by}</option>`)}</datalist>
    ${fault && html`<span class="fault" role="alert">${fault}</span>`}
  </div>`;
}
