// One line in a list of labels or settings.

import { html } from "../html.js";
import { ActionButton } from "./action.js";
import { Icon } from "./icon.js";

/** @import { Children } from "../types.js" */

/**
 * @param {object} props
 * @param {string} props.name
 * @param {string} props.value
 * @param {false | { title: string, act: () => unknown }} props.cross What its X does, if it has one.
 * @param {Children} [props.children]
 */
export function Pair({ name, value, cross, children }) {
  return html`<li>
    <span>
      <b><bdi>${name}</bdi></b> = ${value ? html`<bdi>${value}</bdi>` : html`<i class="muted">empty</i>`} ${children}
    </span>
    ${
      cross &&
      html`<${ActionButton} class="quiet small" aria-label=${cross.title} ...${cross}><${Icon} name="close" /><//>`
    }
  </li>`;
}
