// A date and a time of day, in the browser's zone.

import { html } from "../html.js";

/** @param {number} seconds Since 1970. */
function spell(seconds) {
  const local = seconds * 1000 - new Date(seconds * 1000).getTimezoneOffset() * 60_000;
  return new Date(local).toISOString().slice(0, 16);
}

/**
 * A time from the URL, or 0 if that has none.
 * @param {string} text
 */
export function parseTime(text) {
  return /^\d{1,11}$/.test(text) ? Number(text) : 0;
}

/** @param {{ label: string, value: number, onPick: (seconds: number) => void }} props 0 is no time. */
export function TimeField({ label, value, onPick }) {
  /** @param {{ target: HTMLInputElement }} event */
  const onChange = ({ target }) => {
    const seconds = new Date(target.value).getTime() / 1000;
    // A year that is half typed is long before 1970.
    if (seconds > 0 || !(target.value || target.validity.badInput)) onPick(seconds || 0);
  };
  // The page is drawn again every second, which must not undo what is being typed.
  return html`<label class="when">
    <span class="muted">${label}</span>
    <input type="datetime-local" ref=${(/** @type {HTMLInputElement | null} */ input) => {
      if (input && input !== document.activeElement) input.value = value ? spell(value) : "";
    }} onChange=${onChange} />
  </label>`;
}
