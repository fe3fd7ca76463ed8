// The alerts that are open, and what can be done about each.

import { call } from "../api.js";
import { age, moment } from "../format.js";
import { html } from "../html.js";
import { useMesh } from "../mesh.js";
import { ActionButton } from "./action.js";
import { Icon } from "./icon.js";
import { NodeLinks } from "./names.js";
import { attempt, tell } from "./toast.js";

/** @import { Alert } from "../types.js" */

/** How long a silence can be, by its seconds. */
export const SILENCES = { 3600: "1 hour", 28800: "8 hours", 86400: "1 day", 604800: "1 week" };

/** @param {Alert} alert Whether nobody has seen to it yet. */
export function isUnattended(alert) {
  return !alert.acknowledged_by && !alert.silenced_until;
}

/** @param {Alert} alert */
export function attendance({ acknowledged_by: by, silenced_until: until }) {
  return [by && `acknowledged by ${by}`, until && `silenced until ${moment(until)}`]
    .filter(Boolean)
    .join(", ");
}

/** @param {object} request */
export function silence(request) {
  return attempt(async () => {
    const { until } = await call("POST", "/api/v1/silences", request);
    tell(`Silenced until ${moment(until)}.`);
  });
}

/** @param {{ alert: Alert }} props */
export function AlertActions({ alert: { id, acknowledged_by: by } }) {
  if (!useMesh().canOperate) return null;
  const acknowledge = () =>
    attempt(() => call(by ? "DELETE" : "PUT", `/api/v1/alerts/${id}/acknowledgement`));
  /** @param {{ target: HTMLSelectElement }} event */
  const onSilence = ({ target }) => {
    const seconds = Number(target.value);
    target.value = "";
    if (seconds) silence({ alert: id, seconds });
  };
  return html`<div class="row attend">
    <${ActionButton} class="small" act=${acknowledge}>${by ? "Hand back" : "Acknowledge"}<//>
    <select class="small" aria-label="Silence alert ${id}" onChange=${onSilence}>
      <option value="">Silence…</option>
      ${Object.entries(SILENCES).map(([seconds, text]) => html`<option value=${seconds}>for ${text}</option>`)}
    </select>
  </div>`;
}

/** @param {{ alerts: Alert[], most?: number }} props The newest first. */
export function AlertList({ alerts, most = 5 }) {
  const { now } = useMesh();
  if (!alerts.length) return html`<p class="calm"><${Icon} name="well" />No alert is open.</p>`;
  return html`<ul class="alerts">
    ${alerts
      .toSorted((a, b) => b.since - a.since)
      .slice(0, most)
      .map(
        (alert) => html`<li key=${alert.key}>
          <${Icon} name="warning" />
          <div>
            <p>${alert.text}</p>
            <p class="muted">
              ${[`${alert.kind}, for ${age(now - alert.since)}`, attendance(alert)].filter(Boolean).join(", ")}${alert.nodes.length > 0 && " · "}<${NodeLinks} names=${alert.nodes} />
            </p>
            <${AlertActions} alert=${alert} />
          </div>
        </li>`,
      )}
    ${alerts.length > most && html`<li><a href="/events">And ${alerts.length - most} more</a></li>`}
  </ul>`;
}
