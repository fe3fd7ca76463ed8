// Light and dark, and their colours for whatever is drawn on a canvas.

import { useEffect, useState } from "../vendor/preact.js";
import { remember } from "./storage.js";

const CHANGED = "odvr-theme";
const system = matchMedia("(prefers-color-scheme: dark)");

export function chosenTheme() {
  return document.documentElement.dataset.theme ?? "auto";
}

/** @param {string} theme */
export function chooseTheme(theme) {
  document.documentElement.dataset.theme = theme;
  remember("theme", theme);
  dispatchEvent(new Event(CHANGED));
}

system.addEventListener("change", () => dispatchEvent(new Event(CHANGED)));

/** @typedef {(name: string) => string} Palette Gives the value of a colour in base.css. */

/** @returns {Palette} */
function createPalette() {
  /** @type {Map<string, string>} */
  const known = new Map();
  return (name) => {
    if (!known.has(name)) {
      // Only a real property resolves light-dark().
      const probe = document.body.appendChild(document.createElement("i"));
      probe.style.color = `var(--${name})`;
      known.set(name, getComputedStyle(probe).color);
      probe.remove();
    }
    return known.get(name) ?? "";
  };
}

/** A new one after each change of theme. */
export function usePalette() {
  const [palette, setPalette] = useState(createPalette);
  useEffect(() => {
    const renew = () => setPalette(() => createPalette());
    addEventListener(CHANGED, renew);
    return () => removeEventListener(CHANGED, renew);
  }, []);
  return palette;
}
