// Gives a node its coordinates, by dragging it there.

import { useRef } from "../../vendor/preact.js";
import { changeNodes } from "../actions.js";
import { inDegrees } from "./geography.js";

/** @import { Chart } from "./geography.js" */
/** @import { Viewport } from "./viewport.js" */

/** In pixels. Less than this is a click. */
const LEAST_DRAG = 5;
/** How long a node is held where it was dropped, which is long enough for the stream to bring its labels. */
const SETTLING_MS = 2500;

/**
 * The handlers for the picture. There are none without a chart.
 * @param {{ current: Viewport | null }} viewport
 * @param {Chart | undefined} chart
 */
export function useDragging(viewport, chart) {
  const drag = useRef({ name: "", x: 0, y: 0, hasMoved: false, timer: 0 }).current;
  if (!chart) return {};
  const release = () => drag.name || viewport.current?.hold("");
  /** @param {PointerEvent & { currentTarget: HTMLElement }} event */
  const onPointerDown = (event) => {
    clearTimeout(drag.timer);
    const name = event.isPrimary && !event.button ? (viewport.current?.pick(event).node ?? "") : "";
    Object.assign(drag, { name, x: event.clientX, y: event.clientY, hasMoved: false });
    viewport.current?.hold(name);
    if (name) event.currentTarget.setPointerCapture(event.pointerId);
  };
  /** @param {PointerEvent} event */
  const onPointerMove = (event) => {
    drag.hasMoved ||= Math.hypot(event.clientX - drag.x, event.clientY - drag.y) >= LEAST_DRAG;
    if (drag.name && drag.hasMoved) viewport.current?.hold(drag.name, event);
  };
  /** @param {PointerEvent} event */
  const onPointerUp = async (event) => {
    const { name, hasMoved } = drag;
    const point =
      name && hasMoved && event.type === "pointerup" && viewport.current?.hold(name, event);
    drag.name = "";
    if (!point) return release();
    const { latitude, longitude } = inDegrees(chart, point);
    const set_labels = { latitude: latitude.toFixed(6), longitude: longitude.toFixed(6) };
    const isSaved = await changeNodes(
      [name],
      { set_labels },
      `placed at ${set_labels.latitude}, ${set_labels.longitude}`,
    );
    drag.timer = setTimeout(release, isSaved ? SETTLING_MS : 0);
  };
  return { onPointerDown, onPointerMove, onPointerUp, onPointerCancel: onPointerUp };
}
