// The stream of changes. A page has only one, since a browser allows a host six connections.

import { isSignedIn } from "./api.js";

/** @import { Focus, Sections } from "./types.js" */

/** The controller sends an event every second. */
const SILENCE_MS = 6000;
const RETRY_MS = 1500;

/**
 * @typedef {object} Snapshot
 * @property {Partial<Sections>} sections One that has not changed stays the same object.
 * @property {Focus} focus What they are about.
 * @property {number} now By the controller's clock.
 * @property {boolean} lost
 */

/** It comes back by itself after any break. */
export class Feed {
  /** @type {Snapshot} */
  snapshot = { sections: {}, focus: {}, now: 0, lost: false };
  onChange = () => {};
  /** @type {EventSource | undefined} */
  #source;
  #timer = 0;
  /** @type {[string[], Focus]} */
  #wanted = [[], {}];

  constructor() {
    document.addEventListener("visibilitychange", () => this.#open());
  }

  /**
   * @param {string[]} sections
   * @param {Focus} focus
   */
  follow(sections, focus) {
    this.#wanted = [sections, focus];
    this.#open();
  }

  #open() {
    this.#source?.close();
    clearTimeout(this.#timer);
    // Watching costs the mesh airtime, which a hidden tab should not spend.
    if (document.hidden) return;
    const [names, focus] = this.#wanted;
    const query = new URLSearchParams({ sections: names.join(), ...focus });
    const merge = createMerger();
    this.#source = new EventSource(`/api/v1/events?${query}`);
    this.#source.onerror = () => this.#lose();
    this.#source.onmessage = (event) => {
      this.#after(SILENCE_MS, () => this.#lose());
      const { now, removed = {}, ...changed } = JSON.parse(event.data);
      this.#publish({ sections: merge(changed, removed), focus, now, lost: false });
    };
    this.#after(SILENCE_MS, () => this.#lose());
  }

  async #lose() {
    this.#source?.close();
    this.#after(RETRY_MS, () => this.#open());
    this.#publish({ ...this.snapshot, lost: true });
    if ((await isSignedIn()) === false) location.reload();
  }

  /** @param {Snapshot} snapshot */
  #publish(snapshot) {
    this.snapshot = snapshot;
    this.onChange();
  }

  /**
   * @param {number} delay
   * @param {() => void} action
   */
  #after(delay, action) {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(action, delay);
  }
}

/**
 * Adds up one connection's events. A list brings only the rows that changed.
 * @returns {(changed: Record<string, any>, removed: Record<string, string[]>) => Partial<Sections>}
 */
function createMerger() {
  /** @type {Map<string, Map<string, unknown>>} */
  const tables = new Map();
  /** @type {Record<string, unknown>} */
  const sections = {};
  return (changed, removed) => {
    for (const name of Object.keys({ ...changed, ...removed })) {
      if (!Array.isArray(changed[name]) && !removed[name]) {
        sections[name] = changed[name];
        continue;
      }
      const rows = tables.get(name) ?? new Map();
      for (const key of removed[name] ?? []) rows.delete(key);
      for (const row of changed[name] ?? []) rows.set(row.key, row);
      tables.set(name, rows);
      sections[name] = [...rows.values()];
    }
    return { ...sections };
  };
}
