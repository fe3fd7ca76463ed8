// Text that is shown once, to be copied.

import { useEffect, useLayoutEffect, useRef, useState } from "../../vendor/preact.js";
import { html } from "../html.js";
import { tell } from "./toast.js";

/** @typedef {{ id: string, text: string, note: string }} Made */

/**
 * Holds a new token or key, and forgets it once it is of no use.
 * @param {{ id: string }[] | undefined} usable
 */
export function useSecret(usable) {
  const [made, setMade] = useState(/** @type {Made | null} */ (null));
  // The list learns of a new one up to a second late.
  const lastListed = useRef("");
  useEffect(() => {
    if (!made || !usable) return;
    if (usable.some((it) => it.id === made.id)) lastListed.current = made.id;
    else if (lastListed.current === made.id) setMade(null);
  });
  return /** @type {const} */ ([made, setMade]);
}

/** @param {{ text: string, note: string, onHide: () => void }} props */
export function Secret({ text, note, onHide }) {
  const block = useRef(/** @type {HTMLPreElement | null} */ (null));
  const copier = useRef(/** @type {HTMLButtonElement | null} */ (null));
  // A second Enter then copies this secret, rather than replace it with another.
  useLayoutEffect(() => copier.current?.focus(), []);
  const copy = async () => {
    try {
      await navigator.clipboard.writeText(text);
      tell("Copied.");
    } catch {
      // Plain HTTP has no clipboard.
      if (block.current) getSelection()?.selectAllChildren(block.current);
      tell("It is selected. Press Ctrl-C to copy it.");
    }
  };
  return html`<div class="secret" role="status">
    <pre ref=${block}>${text}</pre>
    <p class="row">
      <button type="button" ref=${copier} onClick=${copy}>Copy</button>
      <button type="button" onClick=${onHide}>Hide</button>
      <span class="muted">${note}</span>
    </p>
  </div>`;
}
