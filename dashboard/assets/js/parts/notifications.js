// Who hears of alerts, and when nobody does: webhooks and silences.

import { call } from "../api.js";
import { count, moment, sentence } from "../format.js";
import { html } from "../html.js";
import { useMesh } from "../mesh.js";
import { ActionButton, ActionForm } from "./action.js";
import { SILENCES, silence } from "./alerts.js";
import { Awaited, Empty } from "./frame.js";
import { Name, NodeLinks } from "./names.js";
import { attempt, tell } from "./toast.js";

/** @import { Silence, Webhook } from "../types.js" */

/** @param {{ silences: Silence[] | undefined }} props */
export function Silences({ silences }) {
  const { canOperate } = useMesh();
  if (!silences) return html`<${Awaited} />`;
  /** @type {import("./action.js").Submit} */
  const add = (field) => {
    const [node, seconds, comment] = [field("node"), Number(field("seconds")), field("comment")];
    if (!node && !confirm("With no node named, every alert is silenced. Go on?")) return false;
    return silence({ seconds, comment, ...(node ? { nodes: [node] } : { all: true }) });
  };
  return html`${!silences.length && html`<${Empty}>Nothing is silenced.<//>`}
    <ul class="lines">
      ${silences.map(
        ({ key, id, kinds, nodes, until, actor, comment }) => html`<li key=${key}>
          <div>
            <p>${kinds.length ? `Alerts of the kind ${kinds.join(", ")}` : "All alerts"}${nodes.length > 0 && " about "}<${NodeLinks} names=${nodes} /></p>
            <p class="muted">until ${moment(until)}, by ${actor}${comment && html`: <${Name} of=${comment} />`}</p>
          </div>
          ${canOperate && html`<${ActionButton} class="small" aria-label="End silence ${id}" act=${() => attempt(() => call("DELETE", `/api/v1/silences/${id}`))}>End<//>`}
        </li>`,
      )}
    </ul>
    ${
      canOperate &&
      html`<${ActionForm} act=${add}>
        <label class="field"><span>Silence the node</span><input name="node" size="10" placeholder="Every node" /></label>
        <label class="field"><span>For</span>
          <select name="seconds">${Object.entries(SILENCES).map(([seconds, text]) => html`<option value=${seconds}>${text}</option>`)}</select>
        </label>
        <label class="field"><span>Why</span><input name="comment" size="12" maxlength="200" /></label>
        <button type="submit">Silence</button>
      <//>`
    }`;
}

/** @param {Webhook} webhook */
function test({ number }) {
  return attempt(async () => {
    const { error } = await call("POST", `/api/v1/webhooks/${number}/test`);
    if (error) throw new Error(`webhook ${number} did not take the test: ${error}`);
    tell(`Webhook ${number} took the test.`);
  });
}

/** @param {Webhook} webhook */
function describe({ failing_since: since, delivered, error, dropped }) {
  const state = since
    ? `Since ${moment(since)}: ${sentence(error)}`
    : delivered
      ? `It took a post at ${moment(delivered)}.`
      : "Nothing has been posted since the controller started.";
  return `${state}${dropped ? ` It has refused ${count(dropped, "post")} for good.` : ""}`;
}

/** @param {{ webhooks: Webhook[] | undefined }} props */
export function Webhooks({ webhooks }) {
  const { canOperate } = useMesh();
  if (!webhooks) return html`<${Awaited} />`;
  if (!webhooks.length)
    return html`<${Empty}>Alerts go nowhere else. Start the controller with <code>--webhook URL</code>.<//>`;
  return html`<ul class="lines">
    ${webhooks.map(
      (it) => html`<li key=${it.key}>
        <div>
          <p>${it.number}. ${it.host} <span class="tag">${it.form}</span> ${it.failing_since && html`<span class="badge bad">failing</span>`}</p>
          <p class="muted">${describe(it)}</p>
        </div>
        ${canOperate && html`<${ActionButton} class="small" aria-label="Test webhook ${it.number}" act=${() => test(it)}>Test<//>`}
      </li>`,
    )}
  </ul>`;
}
