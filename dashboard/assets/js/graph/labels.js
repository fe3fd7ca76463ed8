// Finds room for labels. None may hide a node or another label.

/** @import { Point } from "../types.js" */

/** @typedef {Point & { width: number, height: number }} Box By its centre. */
/**
 * @typedef {object} Wish
 * @property {number} rank The highest gets its room first.
 * @property {number} gap How far it keeps from its point. With 0, it lies on it.
 * @property {boolean} [isNeeded] It is shown even if there is no room.
 */

const CELL = 32;
/** Below, above, to the right and to the left. */
const SIDES = [
  [0, 1],
  [0, -1],
  [1, 0],
  [-1, 0],
];

/** Boxes in a grid, since a large mesh has thousands. */
class Taken {
  /** @type {Map<number, Box[]>} */
  #cells = new Map();

  /** @param {Box} box */
  *#cellsOf({ x, y, width, height }) {
    for (let row = Math.floor((y - height / 2) / CELL); row * CELL <= y + height / 2; row++) {
      for (
        let column = Math.floor((x - width / 2) / CELL);
        column * CELL <= x + width / 2;
        column++
      )
        yield row * 4096 + column;
    }
  }

  /** @param {Box} box */
  add(box) {
    for (const cell of this.#cellsOf(box))
      if (!this.#cells.get(cell)?.push(box)) this.#cells.set(cell, [box]);
  }

  /** @param {Box} box */
  isFree(box) {
    /** @param {Box} it */
    const overlaps = (it) =>
      2 * Math.abs(it.x - box.x) < it.width + box.width &&
      2 * Math.abs(it.y - box.y) < it.height + box.height;
    return [...this.#cellsOf(box)].every((cell) => !this.#cells.get(cell)?.some(overlaps));
  }
}

/**
 * Returns those that have room, each at the centre of its box.
 * @template {Box & Wish} Label
 * @param {Label[]} labels
 * @param {Box[]} nodes
 * @returns {Label[]}
 */
export function placeLabels(labels, nodes) {
  const taken = new Taken();
  for (const box of nodes) taken.add(box);
  return labels
    .toSorted((a, b) => b.rank - a.rank)
    .flatMap((label) => {
      const { x, y, width, height, gap } = label;
      const beside = SIDES.map(([dx, dy]) => ({
        ...label,
        x: x + dx * (gap + width / 2),
        y: y + dy * (gap + height / 2),
      }));
      const spots = gap ? beside : [label];
      const spot = spots.find((it) => taken.isFree(it)) ?? (label.isNeeded ? spots[0] : null);
      if (spot) taken.add(spot);
      return spot ?? [];
    });
}
