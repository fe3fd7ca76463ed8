// The mesh as a picture, with its buttons and legend.

import { useLayoutEffect, useRef } from "../../vendor/preact.js";
import { count } from "../format.js";
import { html } from "../html.js";
import { param } from "../location.js";
import { useMesh } from "../mesh.js";
import { Choice, Empty, NoNodes } from "../parts/frame.js";
import { Icon } from "../parts/icon.js";
import { usePalette } from "../theme.js";
import { useLayout } from "./layout.js";
import { LINK_LOOKS, lookOf, NODE_LOOKS } from "./looks.js";
import { Viewport } from "./viewport.js";

/** @import { Link } from "../types.js" */
/** @import { Overlay } from "./draw.js" */

/**
 * @typedef {object} Props
 * @property {(picked: { node?: string, link?: Link }) => void} onPick
 * @property {string[]} [marked] Nodes to ring.
 * @property {string[]} [revealed] Nodes to bring into view, if not those.
 * @property {string} [markedLink]
 * @property {Overlay} [overlay]
 * @property {boolean} [isInset] It is one of many things on a page that scrolls.
 */

const BUTTONS = [
  ["+", "plus", "Zoom in"],
  ["-", "minus", "Zoom out"],
  ["0", "fit", "Show the whole mesh"],
];

/** @param {Props} props */
export function Graph(props) {
  const { nodes } = useMesh();
  const layout = useLayout(param("place") === "links");
  if (!nodes.length) return html`<${NoNodes} />`;
  const loose = nodes.length - layout.located;
  return html`<div class="graph">
    <div class="stage">
      ${layout.places ? html`<${Picture} ...${props} layout=${layout} />` : html`<${Empty}>Placing the nodes…<//>`}
      <div class="row placing">
        ${
          !props.isInset &&
          layout.located > 1 &&
          html`<${Choice} name="place" label="Place by" options=${{ "": "Coordinates", links: "Links" }} />`
        }
        ${!props.isInset && !layout.isMap && html`<button type="button" class="small" onClick=${layout.tidy}>Tidy</button>`}
      </div>
    </div>
    <${Legend} hasHops=${Boolean(props.overlay)}>
      ${layout.isMap && loose > 0 && html`<li>${count(loose, "node")} with no coordinates, beside a neighbour</li>`}
    <//>
  </div>`;
}

/** @param {Props & { layout: ReturnType<typeof useLayout> }} props */
function Picture({ layout, onPick, marked = [], revealed = marked, markedLink, overlay, isInset }) {
  const [{ nodes, links, now }, palette] = [useMesh(), usePalette()];
  const holder = useRef(/** @type {HTMLDivElement | null} */ (null));
  const viewport = useRef(/** @type {Viewport | null} */ (null));
  useLayoutEffect(() => {
    viewport.current = holder.current && new Viewport(holder.current, !isInset);
    return () => viewport.current?.close();
  }, [isInset]);
  useLayoutEffect(() => {
    const { places } = layout;
    if (places)
      viewport.current?.show({ nodes, links, places, marked, markedLink, overlay, now, palette });
  });
  useLayoutEffect(() => viewport.current?.fit(), [layout.edition]);
  // Only a new choice moves the view.
  useLayoutEffect(
    () => viewport.current?.reveal(revealed),
    [layout.edition, marked.join("\n"), revealed.length > marked.length],
  );

  /** @param {KeyboardEvent} event */
  const onKeyDown = (event) => {
    const isPlain = !(event.ctrlKey || event.metaKey || event.altKey);
    if (isPlain && viewport.current?.press(event.key)) event.preventDefault();
  };
  /** @param {MouseEvent & { currentTarget: HTMLElement }} event */
  const onMouseMove = (event) => {
    const { node, link } = event.buttons ? {} : (viewport.current?.pick(event) ?? {});
    event.currentTarget.title = node ?? link?.ends.join(" – ") ?? "";
  };
  const stale = links.filter((link) => lookOf(link) === "stale").length;
  const label = `${count(nodes.length, "node")} and ${count(links.length, "link")}, ${stale} stale. Arrows pan, plus and minus zoom, and 0 shows all.`;
  return html`<div ref=${holder} class="picture" role="application" aria-roledescription="graph" aria-label=${label}
      aria-busy="true" tabindex="0" onKeyDown=${onKeyDown} onMouseMove=${onMouseMove}
      onClick=${(/** @type {MouseEvent} */ event) => onPick(viewport.current?.pick(event) ?? {})}>
      <canvas></canvas>
    </div>
    <div class="zooming">
      ${BUTTONS.map(
        ([key, icon, text]) => html`<button type="button" aria-label=${text} title=${text}
          onClick=${() => viewport.current?.press(key)}><${Icon} name=${icon} /></button>`,
      )}
    </div>`;
}

/** @param {{ hasHops: boolean, children: unknown }} props */
function Legend({ hasHops, children }) {
  /** @type {(title: string, path: string, style: object, y?: number) => unknown} */
  const entry = (title, path, style, y = 0) => html`<li>
    <svg class="swatch" viewBox="-11 ${y - 8} 22 16" aria-hidden="true"><path d=${path} style=${style} /></svg>${title}
  </li>`;
  const { busy, ...plain } = LINK_LOOKS;
  return html`<ul class="legend muted">
    ${Object.values(NODE_LOOKS).map((look) => {
      const style = {
        fill: `var(--${look.fill})`,
        stroke: `var(--${look.stroke})`,
        strokeWidth: "1.8",
      };
      return entry(
        look.title,
        look.outline(0, 0, 5.5),
        style,
        look === NODE_LOOKS.gateway ? -13 : 0,
      );
    })}
    ${Object.values(plain).map(({ title, colour, dash }) =>
      entry(title, "M-11 0h22", {
        stroke: `var(--${colour})`,
        strokeWidth: "2",
        strokeDasharray: dash.join(),
      }),
    )}
    ${
      hasHops
        ? entry("next hop; a figure is a distance", "M-11-1H3v-3l8 4-8 4V1h-14z", {
            fill: "var(--accent)",
          })
        : entry(busy.title, "M-11 0h22", {
            stroke: `var(--${busy.colour})`,
            strokeWidth: "6",
            opacity: "0.55",
          })
    }
    ${children}
  </ul>`;
}
