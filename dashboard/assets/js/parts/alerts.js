// The alerts that are open.

import { age } from "../format.js";
import { html } from "../html.js";
import { useMesh } from "../mesh.js";
import { Icon } from "./icon.js";
import { NodeLinks } from "./names.js";

/** @import { Alert } from "../types.js" */

/** @param {{ alerts: Alert[], most?: number }} props The newest first. */
export function AlertList({ alerts, most = 5 }) {
  const { now } = useMesh();
  if (!alerts.length) return html`<p class="calm"><${Icon} name="well" />No alert is open.</p>`;
  return html`<ul class="alerts">
    ${alerts
      .toSorted((a, b) => b.since - a.since)
      .slice(0, most)
      .map(
        ({ key, kind, since, nodes, text }) => html`<li key=${key}>
          <${Icon} name="warning" />
          <div>
            <p>${text}</p>
            <p class="muted">
              ${kind}, for ${age(now - since)}${nodes.length > 0 && " · "}<${NodeLinks} names=${nodes} />
            </p>
          </div>
        </li>`,
      )}
    ${alerts.length > most && html`<li><a href="/events">And ${alerts.length - most} more</a></li>`}
  </ul>`;
}
