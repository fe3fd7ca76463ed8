// Strings in a template only ever become text or an attribute, so a name cannot be markup.

import { h, htm } from "../vendor/preact.js";

export const html = htm.bind(h);

/**
 * The names whose value is true, as a class attribute.
 * @param {Record<string, unknown>} flags
 */
export function classes(flags) {
  return Object.keys(flags)
    .filter((name) => flags[name])
    .join(" ");
}
