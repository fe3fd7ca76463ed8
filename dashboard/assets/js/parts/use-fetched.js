// What a page asks for once, rather than follows.

import { useEffect, useState } from "../../vendor/preact.js";
import { call } from "../api.js";
import { capitalised, sentence } from "../format.js";
import { html } from "../html.js";
import { Awaited } from "./frame.js";

/**
 * @template T
 * @typedef {{ data?: T, error?: string }} Fetched It has neither until the answer comes.
 */

/**
 * @param {string} subject What is shown. An answer about another is not passed off as this one's.
 * @param {string} url It may change while the subject stays, and then the old answer stands meanwhile.
 * @returns {Fetched<any>}
 */
export function useFetched(subject, url) {
  const [answer, setAnswer] = useState(/** @type {Fetched<any> & { subject?: string }} */ ({}));
  useEffect(() => {
    let isWanted = true;
    if (!url) return;
    call("GET", url).then(
      (data) => isWanted && setAnswer({ subject, data }),
      (error) => isWanted && setAnswer({ subject, error: error.message }),
    );
    return () => {
      isWanted = false;
    };
  }, [subject, url]);
  return url && answer.subject === subject ? answer : {};
}

/** @param {{ error?: string }} props Stands in for an answer that has not come, or never will. */
export function Unfetched({ error }) {
  if (!error) return html`<${Awaited} />`;
  return html`<p class="banner bad" role="alert">${capitalised(sentence(error))}</p>`;
}
