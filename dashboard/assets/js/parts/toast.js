// The outcome of the last action.

import { useEffect, useLayoutEffect, useState } from "../../vendor/preact.js";
import { sentence } from "../format.js";
import { html } from "../html.js";
import { Icon } from "./icon.js";

const SHOWN_MS = 5000;

/** @typedef {{ text: string, isBad: boolean } | null} Message */

/** @type {(message: Message | ((old: Message) => Message)) => void} */
let show = () => {};

/** @param {string} text */
export function tell(text) {
  show({ text, isBad: false });
}

/** @param {string} text Why an action was not carried out. */
export function refuse(text) {
  show({ text, isBad: true });
}

/** An old error would pass for the outcome of a newer action, or for a fault of another page. */
function forgetError() {
  show((old) => (old?.isBad ? null : old));
}

/**
 * Shows why an action failed, until the next action or the next page.
 * @param {() => Promise<unknown>} action
 * @returns {Promise<boolean>} Whether it worked.
 */
export async function attempt(action) {
  forgetError();
  try {
    await action();
    return true;
  } catch (error) {
    const cause = error instanceof Error ? error.message : `${error}`;
    refuse(`That failed: ${sentence(cause)}`);
    return false;
  }
}

/** @param {{ page: string }} props */
export function Toast({ page }) {
  const [message, setMessage] = useState(/** @type {Message} */ (null));
  show = setMessage;
  useLayoutEffect(forgetError, [page]);
  useEffect(() => {
    const timer = message && !message.isBad ? setTimeout(() => show(null), SHOWN_MS) : 0;
    return () => clearTimeout(timer);
  }, [message]);
  return html`<div id="toast" role="status">
    ${
      message &&
      html`<p class=${message.isBad ? "bad" : ""}>
        <span>${message.text}</span>
        <button type="button" class="quiet" aria-label="Dismiss" onClick=${() => show(null)}>
          <${Icon} name="close" />
        </button>
      </p>`
    }
  </div>`;
}
