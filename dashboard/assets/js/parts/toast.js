// The outcome of the last action.

import { useEffect, useState } from "../../vendor/preact.js";
import { sentence } from "../format.js";
import { html } from "../html.js";
import { Icon } from "./icon.js";

const SHOWN_MS = 5000;

/** @typedef {{ text: string, isBad: boolean } | null} Message */

/** @type {(message: Message) => void} */
let show = () => {};

/** @param {string} text */
export function tell(text) {
  show({ text, isBad: false });
}

/** @param {string} text Why an action was not carried out. */
export function refuse(text) {
  show({ text, isBad: true });
}

/**
 * Shows why an action failed.
 * @param {() => Promise<unknown>} action
 * @returns {Promise<boolean>} Whether it worked.
 */
export async function attempt(action) {
  try {
    await action();
    return true;
  } catch (error) {
    const cause = error instanceof Error ? error.message : `${error}`;
    refuse(`That failed: ${sentence(cause)}`);
    return false;
  }
}

export function Toast() {
  const [message, setMessage] = useState(/** @type {Message} */ (null));
  show = setMessage;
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
