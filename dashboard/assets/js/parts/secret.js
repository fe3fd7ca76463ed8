// Text that is shown once, to be copied.

import { useRef } from "../../vendor/preact.js";
import { html } from "../html.js";
import { tell } from "./toast.js";

/** @param {{ text: string, note: string }} props */
export function Secret({ text, note }) {
  const block = useRef(/** @type {HTMLPreElement | null} */ (null));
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
    <p class="row"><button type="button" onClick=${copy}>Copy</button><span class="muted">${note}</span></p>
  </div>`;
}
