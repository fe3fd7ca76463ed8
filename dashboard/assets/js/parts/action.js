// Buttons and forms that ask the controller for something. One press makes one request.

import { useRef, useState } from "../../vendor/preact.js";
import { html } from "../html.js";

/** @import { Children } from "../types.js" */

/**
 * Runs one action at a time, and drops any that is asked for meanwhile.
 * @returns {[boolean, (action: () => unknown) => Promise<void>]} Whether one runs, and the runner.
 */
function useOneAtATime() {
  const [isBusy, setBusy] = useState(false);
  // State changes only at the next render, which a second event may come before.
  const isRunning = useRef(false);
  /** @param {() => unknown} action */
  const run = async (action) => {
    if (isRunning.current) return;
    isRunning.current = true;
    setBusy(true);
    try {
      await action();
    } finally {
      isRunning.current = false;
      setBusy(false);
    }
  };
  return [isBusy, run];
}

/**
 * The answer to a double click's first half often comes before its second half.
 * @param {MouseEvent} event
 */
export function isRepeat(event) {
  return event.detail > 1;
}

/** @param {{ act: (event: MouseEvent) => unknown, children: Children }} props Others are attributes. */
export function ActionButton({ act, children, ...attributes }) {
  const [isBusy, run] = useOneAtATime();
  /** @param {MouseEvent} event */
  const onClick = (event) => isRepeat(event) || run(() => act(event));
  return html`<button type="button" ...${attributes} aria-busy=${isBusy} onClick=${onClick}>${children}</button>`;
}

/** @typedef {(field: (name: string) => string, button: string) => unknown} Submit */

/**
 * @param {object} props
 * @param {Submit} props.act It gets the pressed button's name. If it returns true, the form is cleared.
 * @param {Children} props.children
 */
export function ActionForm({ act, children }) {
  const [isBusy, run] = useOneAtATime();
  /** @param {SubmitEvent & { target: HTMLFormElement }} event */
  const onSubmit = (event) => {
    event.preventDefault();
    const [form, button] = [event.target, event.submitter?.getAttribute("name") ?? ""];
    const sent = new FormData(form);
    run(async () => {
      const isDone = (await act((name) => `${sent.get(name) ?? ""}`.trim(), button)) === true;
      // What was typed during the wait is the next request.
      const isUntouched = [...new FormData(form)].every(([name, it]) => sent.get(name) === it);
      if (isDone && isUntouched) form.reset();
    });
  };
  /** @param {MouseEvent & { target: Element }} event */
  const onClick = (event) => {
    if (isRepeat(event) && event.target.closest("button")) event.preventDefault();
  };
  return html`<form class="row" aria-busy=${isBusy} onSubmit=${onSubmit} onClick=${onClick}>${children}</form>`;
}
