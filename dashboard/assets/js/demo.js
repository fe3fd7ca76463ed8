// A visitor's controls. Only the demo serves this file.

import { call } from "./api.js";
import { html } from "./html.js";
import { useMesh } from "./mesh.js";
import { ActionButton } from "./parts/action.js";
import { Name, NodePicker } from "./parts/names.js";
import { attempt, tell } from "./parts/toast.js";

/**
 * @param {string} act
 * @param {string | string[]} subject
 * @param {string} done
 */
function meddle(act, subject, done) {
  return attempt(() => call("POST", "/demo", { [act]: subject }).then(() => tell(done)));
}

/** @param {{ ends: [string, string] }} props */
export function LinkButton({ ends }) {
  const name = ends.join(" – ");
  const isCut = useMesh().demo?.cut_links.some(([a, b]) => a === ends[0] && b === ends[1]);
  const [verb, deed, done] = isCut ? ["Mend", "mend_link", "mended"] : ["Cut", "cut_link", "cut"];
  const act = () => meddle(deed, ends, `The link ${name} is ${done}. Watch the routes.`);
  return html`<${ActionButton} class="small" aria-label="${verb} ${name}" act=${act}>
    ${verb}
  <//>`;
}

/** @param {{ name: string }} props */
function PowerButton({ name }) {
  const isStopped = useMesh().demo?.stopped_nodes.includes(name);
  const act = isStopped
    ? () => meddle("start_node", name, `${name} is starting.`)
    : () => meddle("stop_node", name, `${name} has stopped.`);
  const verb = isStopped ? "Start" : "Stop";
  return html`<${ActionButton} class="small" aria-label="${verb} node ${name}" act=${act}>
    ${verb} node
  <//>`;
}

/** @param {{ ends: [string, string] }} props */
export function FlowButton({ ends }) {
  const flows = useMesh().demo?.flows.some(([a, b]) => a === ends[0] && b === ends[1]);
  const act = flows ? () => meddle("stop_flow", ends, "The flow has stopped.") : () => flow(ends);
  return html`<${ActionButton} class="small" act=${act}>
    ${flows ? "Stop flow" : "Start a flow"}
  <//>`;
}

/** @param {[string, string]} ends */
function flow(ends) {
  return meddle("start_flow", ends, `${ends[0]} pings ${ends[1]} 100 times a second.`);
}

/** @param {{ name: string }} props The node that is selected, if any. */
export function Playground({ name }) {
  const { cut_links = [], stopped_nodes = [], flows = [] } = useMesh().demo ?? {};
  /** @param {string} target */
  const onPick = (target) => target && flow([name, target]);
  return html`<section class="playground" aria-label="Demo">
    <h3>Try it in this demo</h3>
    ${
      name
        ? html`<div class="row">
            <${NodePicker} key=${flows.length} label="Start a flow to" value="" acts onPick=${onPick} />
            <${ActionButton} class="small" act=${() => meddle("add_node", name, `A new node is joining through ${name}.`)}>Add a node beside it<//>
            ${!stopped_nodes.includes(name) && html`<${PowerButton} name=${name} />`}
          </div>`
        : html`<p class="muted">Select a node to start a flow, add a neighbour or stop it, or a link to cut it.</p>`
    }
    <ul class="lines">
      ${flows.map(
        (ends) => html`<li>
          <span><${Name} of=${ends[0]} /> pings <${Name} of=${ends[1]} /></span>
          <${FlowButton} ends=${ends} />
        </li>`,
      )}
      ${cut_links.map(
        (ends) => html`<li>
          <span><${Name} of=${ends[0]} /> – <${Name} of=${ends[1]} /> is cut</span>
          <${LinkButton} ends=${ends} />
        </li>`,
      )}
      ${stopped_nodes.map(
        (it) =>
          html`<li><span><${Name} of=${it} /> is stopped</span><${PowerButton} name=${it} /></li>`,
      )}
    </ul>
  </section>`;
}
