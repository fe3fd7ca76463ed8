// The stream of changes. A page has only one, since a browser allows a host six connections.

import { probe, reasonOf } from "./api.js";
import { capitalised, sentence } from "./format.js";

/** @import { Focus, Sections } from "./types.js" */

/** The controller sends an event every second. */
const SILENCE_MS = 6000;
const RETRY_MS = 1500;
/** The least request that needs the controller's disk. */
const FROM_DISK = "/api/v1/log?page_size=1";
const BROKEN = "The live updates have stopped.";

/**
 * @typedef {object} Snapshot
 * @property {Partial<Sections>} sections One that has not changed stays the same object.
 * @property {Focus} focus What they are about.
 * @property {number} now By the controller's clock.
 * @property {string} lost Why the stream is broken, as a sentence. Empty while it is not.
 */

/** It comes back by itself after any break. */
export class Feed {
  /** @type {Snapshot} */
  snapshot = { sections: {}, focus: {}, now: 0, lost: "" };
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
    const url = `/api/v1/events?${query}`;
    this.#source = new EventSource(url);
    this.#source.onerror = () => this.#lose(url);
    this.#source.onmessage = (event) => {
      this.#after(SILENCE_MS, () => this.#lose(url));
      const { now, removed = {}, ...changed } = JSON.parse(event.data);
      this.#publish({ sections: merge(changed, removed), focus, now, lost: "" });
    };
    this.#after(SILENCE_MS, () => this.#lose(url));
  }

  /** @param {string} url */
  async #lose(url) {
    this.#source?.close();
    this.#after(RETRY_MS, () => this.#open());
    this.#publish({ ...this.snapshot, lost: this.snapshot.lost || BROKEN });
    const lost = await diagnose(url);
    if (this.snapshot.lost) this.#publish({ ...this.snapshot, lost });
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
 * Finds out why a stream broke, which an EventSource never says.
 * @param {string} url The stream's.
 */
async function diagnose(url) {
  // A stream that cannot read the disk may open well, and then end without a word.
  for (const path of [url, FROM_DISK]) {
    const response = await probe(path);
    if (!response) return path === url ? "The controller is not answering." : BROKEN;
    if (response.status === 401) location.reload();
    if (!response.ok) return capitalised(sentence(await reasonOf(response)));
    response.body?.cancel().catch(() => {});
  }
  return BROKEN;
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
