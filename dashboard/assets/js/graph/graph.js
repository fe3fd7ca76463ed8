// The mesh as a picture, with its buttons and legend.

import { useLayoutEffect, useRef, useState } from "../../vendor/preact.js";
import { count } from "../format.js";
import { html } from "../html.js";
import { param } from "../location.js";
import { useMesh } from "../mesh.js";
import { Choice, Empty, NoNodes } from "../parts/frame.js";
import { Icon } from "../parts/icon.js";
import { usePalette } from "../theme.js";
import { useDragging } from "./dragging.js";
import { useLayout } from "./layout.js";
import { LINK_LOOKS, lookOf, NODE_LOOKS } from "./looks.js";
import { useStreets } from "./use-streets.js";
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
 * @property {Set<string>} [atRisk] Nodes that the loss of what is marked would cut off.
 * @property {boolean} [isPast] It shows a time that is over, whose modes are not known.
 * @property {boolean} [isInset] It is one of many things on a page that scrolls.
 */

const BUTTONS = [
  ["+", "plus", "Zoom in"],
  ["-", "minus", "Zoom out"],
  ["0", "fit", "Show the whole mesh"],
];

/** @param {Props} props */
export function Graph(props) {
  const [{ nodes, session, canOperate }, [wantsMoving, setMoving]] = [useMesh(), useState(false)];
  const [byLinks, tiles] = [param("place") === "links", !props.isInset && session?.street_map];
  const { streets, error } = useStreets(tiles && !byLinks ? tiles : null);
  const layout = useLayout(byLinks, streets?.centre);
  if (!nodes.length) return html`<${NoNodes} />`;
  const [{ chart }, loose] = [layout, nodes.length - layout.located.size];
  const canMove = chart && canOperate && !props.isInset && !props.isPast;
  const isMoving = Boolean(canMove && wantsMoving);
  const isReady = layout.places && (!tiles || byLinks || streets || error);
  return html`<div class="graph">
    <div class="stage">
      ${isReady ? html`<${Picture} ...${props} ...${{ layout, streets, isMoving }} />` : html`<${Empty}>Placing the nodes…<//>`}
      <div class="row placing">
        ${
          !props.isInset &&
          (layout.canBeMap || tiles) &&
          html`<${Choice} name="place" label="Place by" options=${{ "": tiles ? "Map" : "Coordinates", links: "Links" }} />`
        }
        ${!props.isInset && !chart && html`<button type="button" class="small" onClick=${layout.tidy}>Tidy</button>`}
        ${canMove && html`<button type="button" class="small" aria-pressed=${isMoving} onClick=${() => setMoving(!isMoving)}>Move nodes</button>`}
      </div>
      ${streets?.credit && html`<p class="credit">${streets.credit}</p>`}
    </div>
    <${Legend} hasHops=${Boolean(props.overlay)} isPast=${props.isPast}>
      ${props.atRisk && html`<li><span class="risk"></span>would be cut off</li>`}
      ${chart && loose > 0 && html`<li>${count(loose, "node")} with no coordinates, dashed and placed by links</li>`}
      ${isMoving && html`<li>Drag a node to where it stands.</li>`}
      ${(error || streets?.hasGaps) && html`<li class="fault">${error ? `The street map cannot be read (${error}).` : "Some of the street map's tiles cannot be had."}</li>`}
    <//>
  </div>`;
}

/** @param {Props & { layout: import("./layout.js").Layout, streets?: import("../streets/streets.js").Streets, isMoving: boolean }} props */
function Picture(props) {
  const {
    layout,
    streets,
    isMoving,
    onPick,
    marked = [],
    revealed = marked,
    markedLink,
    overlay,
    atRisk,
    isInset,
  } = props;
  const [{ nodes, links, now }, palette] = [useMesh(), usePalette()];
  const holder = useRef(/** @type {HTMLDivElement | null} */ (null));
  const viewport = useRef(/** @type {Viewport | null} */ (null));
  useLayoutEffect(() => {
    viewport.current = holder.current && new Viewport(holder.current, !isInset);
    return () => viewport.current?.close();
  }, [isInset]);
  useLayoutEffect(() => {
    const { places, chart } = layout;
    /** @type {import("./draw.js").Scene["background"]} */
    const background =
      streets && chart && ((pen, frame) => streets.draw(pen, frame, chart, palette));
    const rest = {
      marked,
      markedLink,
      overlay,
      atRisk,
      background,
      located: chart && layout.located,
    };
    if (streets) streets.onChange = () => viewport.current?.repaint();
    if (places) viewport.current?.show({ nodes, links, places, now, palette, ...rest });
  });
  const dragging = useDragging(viewport, isMoving ? layout.chart : undefined);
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
  return html`<div ref=${holder} class="picture ${isMoving ? "moving" : ""}" ...${dragging} role="application" aria-roledescription="graph" aria-label=${label}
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

/** @param {{ hasHops: boolean, isPast?: boolean, children: unknown }} props */
function Legend({ hasHops, isPast, children }) {
  /** @type {(title: string, path: string, style: object, y?: number) => unknown} */
  const entry = (title, path, style, y = 0) => html`<li>
    <svg class="swatch" viewBox="-11 ${y - 8} 22 16" aria-hidden="true"><path d=${path} style=${style} /></svg>${title}
  </li>`;
  const { busy, ...plain } = LINK_LOOKS;
  const { onDemand, offline, gateway } = NODE_LOOKS;
  const looks = isPast
    ? [{ ...onDemand, title: "online" }, offline, gateway]
    : Object.values(NODE_LOOKS);
  return html`<ul class="legend muted">
    ${looks.map((look) => {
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
