// A canvas that pans and zooms, by pointer or by key.

import { select, zoom, zoomIdentity } from "../../vendor/d3-zoom.js";
import { draw, project, radiusIn } from "./draw.js";
import { bounds } from "./places.js";

/** @import { Link, Point } from "../types.js" */
/** @import { Scene } from "./draw.js" */

/** In pixels for a usual link. */
const [LEGIBLE, WIDEST_FIT] = [45, 230];
const MARGIN = 52;
/** A picture that takes longer than this to paint is only slid about, until the hand rests. */
const [HEAVY_NODES, REST_MS] = [250, 150];
/** @type {Record<string, [number, number]>} */
const PANS = { ArrowLeft: [80, 0], ArrowRight: [-80, 0], ArrowUp: [0, 80], ArrowDown: [0, -80] };
/** @type {Record<string, number>} */
const ZOOMS = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 };

export class Viewport {
  #holder;
  #canvas;
  #zoom;
  #observer;
  /** @type {Scene | undefined} */
  #scene;
  #wanted = zoomIdentity;
  #painted = zoomIdentity;
  #request = 0;
  #rest = 0;
  /** Until it is moved by hand, it keeps the whole mesh in view. */
  #isFitted = true;
  /** @type {{ name: string, point: Point } | undefined} A node that is shown away from its place. */
  #moved;

  /**
   * @param {HTMLElement} holder It has the canvas as its child.
   * @param {boolean} ownsWheel Otherwise the wheel and a single finger scroll the page.
   */
  constructor(holder, ownsWheel) {
    this.#holder = holder;
    this.#canvas = /** @type {HTMLCanvasElement} */ (holder.firstElementChild);
    /** @type {import("d3-zoom").ZoomBehavior<HTMLElement, unknown>} */
    const behaviour = zoom();
    this.#zoom = behaviour
      .scaleExtent([0.01, 3000])
      .duration(0)
      .clickDistance(5)
      .filter((event) => {
        const isScroll = event.type === "wheel" ? !event.ctrlKey : event.touches?.length === 1;
        return (
          !event.button && !(this.#moved && event.type !== "wheel") && (ownsWheel || !isScroll)
        );
      })
      .on("zoom", ({ transform, sourceEvent }) => this.#move(transform, Boolean(sourceEvent)));
    select(holder).call(this.#zoom);
    this.#observer = new ResizeObserver(() => (this.#isFitted ? this.fit() : this.repaint()));
    this.#observer.observe(holder);
  }

  close() {
    this.#observer.disconnect();
    this.#scene = undefined;
  }

  /** @param {Scene} scene */
  show(scene) {
    const hasMoved = scene.places !== this.#scene?.places;
    this.#scene = scene;
    if (hasMoved && this.#isFitted) this.fit();
    else if (!this.#rest) this.repaint();
  }

  /**
   * Has a node follow the pointer, or with no name puts it back.
   * @param {string} name
   * @param {MouseEvent} [event] Without one, it stays where it is.
   * @returns {Point | undefined} Where it is.
   */
  hold(name, event) {
    const point = event ? this.#pointOf(event) : this.#scene?.places.get(name);
    this.#moved = name && point ? { name, point } : undefined;
    // The view must not jump while the mesh's outline changes.
    this.#isFitted &&= !name;
    this.repaint();
    return point;
  }

  /** @param {MouseEvent} event */
  #pointOf({ clientX, clientY }) {
    const corner = this.#holder.getBoundingClientRect();
    const [x, y] = this.#wanted.invert([clientX - corner.left, clientY - corner.top]);
    return { x, y };
  }

  fit() {
    this.#frame([...(this.#scene?.places.values() ?? [])], WIDEST_FIT);
    this.#isFitted = true;
  }

  /** @param {string[]} names They are brought near, unless they are plain to see already. */
  reveal(names) {
    const points = names.flatMap((name) => this.#scene?.places.get(name) ?? []);
    const view = this.#view();
    const spots = points.map((point) => project(view, point));
    const isInside = spots.every(({ x, y }) => x > 0 && y > 0 && x < view.width && y < view.height);
    if (!points.length || (isInside && view.k >= LEGIBLE)) return;
    this.#frame(points, Math.max(view.k, LEGIBLE * 1.5));
    this.#isFitted = false;
  }

  /** @param {string} key Returns whether it is one of ours. */
  press(key) {
    const [it, { k }] = [select(this.#holder), this.#wanted];
    if (PANS[key]) this.#zoom.translateBy(it, PANS[key][0] / k, PANS[key][1] / k);
    else if (ZOOMS[key]) this.#zoom.scaleBy(it, ZOOMS[key]);
    else if (key === "0") this.fit();
    else return false;
    this.#isFitted = key === "0";
    return true;
  }

  /**
   * The node under a pointer, or else the link.
   * @param {MouseEvent} event
   * @returns {{ node?: string, link?: Link }}
   */
  pick(event) {
    if (!this.#scene) return {};
    const [{ nodes, links, places }, view] = [this.#scene, this.#view()];
    const { x, y } = this.#pointOf(event);
    /** @type {<T>(items: T[], ends: (item: T) => string[], pixels: number) => T | undefined} */
    const nearest = (items, ends, pixels) => {
      let [best, least] = [-1, pixels / view.k];
      for (const [at, item] of items.entries()) {
        const [a, b = a] = ends(item).map((name) => places.get(name));
        const distance = a && b ? distanceToSegment({ x, y }, a, b) : Infinity;
        if (distance < least) [best, least] = [at, distance];
      }
      return items[best];
    };
    const node = nearest(nodes, (it) => [it.name], radiusIn(view) + 9)?.name;
    return node ? { node } : { link: nearest(links, (it) => it.ends, 9) };
  }

  #view() {
    const { x, y, k } = this.#wanted;
    return { x, y, k, width: this.#holder.clientWidth, height: this.#holder.clientHeight };
  }

  /**
   * @param {Point[]} points
   * @param {number} widest
   */
  #frame(points, widest) {
    const [{ left, right, top, bottom }, { width, height }] = [bounds(points), this.#view()];
    const fits = [(width - 2 * MARGIN) / (right - left), (height - 2 * MARGIN) / (bottom - top)];
    const k = Math.max(0.01, Math.min(widest, ...fits));
    const centred = zoomIdentity.translate(width / 2, height / 2).scale(k);
    this.#zoom.transform(
      select(this.#holder),
      centred.translate(-(left + right) / 2, -(top + bottom) / 2),
    );
  }

  /**
   * @param {typeof zoomIdentity} transform
   * @param {boolean} byHand
   */
  #move(transform, byHand) {
    this.#wanted = transform;
    this.#isFitted &&= !byHand;
    if (!byHand || (this.#scene?.nodes.length ?? 0) < HEAVY_NODES) return this.repaint();
    const scale = transform.k / this.#painted.k;
    const [x, y] = [transform.x - this.#painted.x * scale, transform.y - this.#painted.y * scale];
    this.#canvas.style.transform = `translate(${x}px, ${y}px) scale(${scale})`;
    clearTimeout(this.#rest);
    this.#rest = setTimeout(() => {
      this.#rest = 0;
      this.repaint();
    }, REST_MS);
  }

  repaint() {
    cancelAnimationFrame(this.#request);
    this.#request = requestAnimationFrame(() => this.#paint());
  }

  #paint() {
    const [pen, view] = [this.#canvas.getContext("2d"), this.#view()];
    if (!pen || !this.#scene) return;
    const [width, height] = [view.width, view.height].map((it) =>
      Math.round(it * devicePixelRatio),
    );
    if (this.#canvas.width !== width || this.#canvas.height !== height) {
      Object.assign(this.#canvas, { width, height });
    }
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    const { places } = this.#scene;
    draw(pen, view, {
      ...this.#scene,
      places: this.#moved ? new Map(places).set(this.#moved.name, this.#moved.point) : places,
    });
    this.#painted = this.#wanted;
    this.#canvas.style.transform = "";
    this.#holder.ariaBusy = "false";
  }
}

/** @type {(point: Point, a: Point, b: Point) => number} */
function distanceToSegment({ x, y }, a, b) {
  const [dx, dy] = [b.x - a.x, b.y - a.y];
  const along = ((x - a.x) * dx + (y - a.y) * dy) / (dx * dx + dy * dy || 1);
  const share = Math.max(0, Math.min(1, along));
  return Math.hypot(a.x + share * dx - x, a.y + share * dy - y);
}
