// What does it look like?

import { compareText, count, percent, rate, roughly } from "../format.js";
import { Graph } from "../graph/graph.js";
import { lookOf } from "../graph/looks.js";
import { html } from "../html.js";
import { choose, href, param } from "../location.js";
import { useMesh, useSections } from "../mesh.js";
import { Card, Facts, Heading } from "../parts/frame.js";
import { LinkHistory, LinkLink } from "../parts/history.js";
import { LinkState, LinkTable } from "../parts/links.js";
import { Mode, ModeSwitch } from "../parts/mode.js";
import { Name, NodeLink, NodePicker, Presence } from "../parts/names.js";
import { parseTime } from "../parts/time-field.js";
import { useDemo } from "../parts/use-demo.js";
import { useInSight } from "../parts/use-in-sight.js";
import { Consequences, useWeakPoint, WeakPointTable } from "../parts/weak-points.js";
import { Past, TimeControl, usePast } from "./past.js";

/** @import { Link, MeshNode, WeakPoint } from "../types.js" */

const LISTED = 12;

export function Topology() {
  const at = parseTime(param("at"));
  const { weak_points, log } = useSections([at ? "log" : "weak_points"]);
  const { data: past, error } = usePast(at);
  /** @param {{ node?: string, link?: Link }} picked */
  const onPick = ({ node, link }) => choose({ node: node ?? link?.ends[0], to: link?.ends[1] });
  const found = useMesh().byName.has(param("node")) && !param("to") ? param("node") : "";
  return html`<${Heading} title="Topology" lead="Drag to pan, scroll to zoom, and select a node or a link.">
      <${NodePicker} label="Find" value=${found} onPick=${(/** @type {string} */ node) => onPick({ node })} />
    <//>
    <${TimeControl} at=${at} past=${past} />
    ${at ? html`<${Past} ...${{ at, past, error, log, onPick }} />` : html`<${Present} points=${weak_points} onPick=${onPick} />`}`;
}

/** @param {{ points: WeakPoint[] | undefined, onPick: unknown }} props */
function Present({ points, onPick }) {
  const [{ byName, links }, demo] = [useMesh(), useDemo()];
  const [node, other] = [byName.get(param("node")), param("to")];
  const link = links.find(({ ends }) => ends[0] === node?.name && ends[1] === other);
  const marked = link?.ends ?? (node ? [node.name] : []);
  const point = useWeakPoint(points, marked);
  const atRisk = point && new Set([...point.without_gateway, ...point.without_controller]);
  return html`<div class="columns">
      <section class="card" aria-label="Graph">
        <${Graph} onPick=${onPick} marked=${marked} markedLink=${link?.key} atRisk=${atRisk} />
      </section>
      <aside class="card panel" aria-label="Selection">
        ${link ? html`<${LinkPanel} link=${link} />` : node ? html`<${NodePanel} node=${node} />` : html`<${MeshPanel} />`}
        <${Consequences} point=${point} />
        ${demo && html`<${demo.Playground} name=${link ? "" : (node?.name ?? "")} />`}
      </aside>
    </div>
    <${Card} title="Weak points" note="How many other nodes would lose every gateway, or the controller. Select one to see which.">
      <${WeakPointTable} points=${points} />
    <//>
    <${Card} title="Links" note="Quality is the chance that a broadcast gets there, and another back, to the nearest 5%."><${LinkTable} /><//>
    <${LinkHistory} />`;
}

function MeshPanel() {
  const { nodes, links } = useMesh();
  /** @param {string} look */
  const linksThatAre = (look) => links.filter((link) => lookOf(link) === look).length;
  /** @param {(node: MeshNode) => boolean} test */
  const nodesThatAre = (test) => nodes.filter(test).length;
  return html`<h2>${count(nodes.length, "node")}, ${count(links.length, "link")}</h2>
    <${Facts} facts=${[
      ["Offline", nodesThatAre((it) => !it.online)],
      ["Proactive", nodesThatAre((it) => it.mode === "proactive")],
      ["Gateways", nodesThatAre((it) => it.gateway)],
      ["Lossy links", linksThatAre("lossy")],
      ["Stale links", linksThatAre("stale")],
    ]} />`;
}

/** @param {{ node: MeshNode }} props */
function NodePanel({ node }) {
  const [{ links }, demo, { name }] = [useMesh(), useDemo(), node];
  const title = useInSight(name);
  const own = links
    .filter((link) => link.ends.includes(name))
    .sort((a, b) => compareText(a.key, b.key));
  return html`<div class="row lead" ref=${title}><h2><${NodeLink} name=${name} /></h2><${Presence} node=${node} /></div>
    <${Facts} facts=${[
      ["Address", node.address],
      ["Mode", html`<${Mode} mode=${node.mode} />`],
      ["Why offline", node.outage?.text],
      ["Gateway", node.gateway && (node.has_uplink || !node.online ? "yes" : "with no uplink")],
      ["Paths", html`<a href=${href("/paths", { to: name })}>to it</a>`],
    ]} />
    <${ModeSwitch} key=${name} node=${node} />
    <h3>${count(own.length, "link")}</h3>
    <ul class="lines">
      ${own.slice(0, LISTED).map(
        (link) => html`<li key=${link.key}>
          <button type="button" class="plain" onClick=${() => choose({ node: link.ends[0], to: link.ends[1] })}>
            <${Name} of=${link.ends.find((end) => end !== name)} />
          </button>
          <span class="row"><${LinkState} link=${link} />${demo && html`<${demo.LinkButton} ends=${link.ends} />`}</span>
        </li>`,
      )}
      ${own.length > LISTED && html`<li><a href=${href("/node", { name })}>And ${own.length - LISTED} more</a></li>`}
    </ul>`;
}

/** @param {{ link: Link }} props */
function LinkPanel({ link }) {
  const [demo, [a, b], [there, back]] = [useDemo(), link.ends, link.data_bytes_per_second];
  const title = useInSight(link.key);
  return html`<h2 class="lead" ref=${title}><${NodeLink} name=${a} /> – <${NodeLink} name=${b} /></h2>
    <div class="row"><${LinkState} link=${link} />${demo && html`<${demo.LinkButton} ends=${link.ends} />`}</div>
    <${Facts} facts=${[
      ["Quality", link.up && roughly(percent)(link.quality)],
      ["Cost", link.up && link.cost.toFixed(1)],
      ["Traffic there", link.up && roughly(rate)(there)],
      ["Traffic back", link.up && roughly(rate)(back)],
      ["Why", link.stale ? "An end is offline." : !link.up && "An end no longer hears the other."],
      ["History", html`<${LinkLink} nodes=${link.ends}>its page<//>`],
    ]} />`;
}
