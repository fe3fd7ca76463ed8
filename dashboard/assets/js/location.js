// The URL holds the view and all that is chosen in it.

import { useLayoutEffect, useState } from "../vendor/preact.js";

/** @typedef {Record<string, string | null | undefined>} Params An empty one is left out. */

const MOVED = "odvr-moved";

/**
 * @param {string} path
 * @param {Params} params
 */
export function href(path, params = {}) {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(params)) if (value) query.set(name, value);
  return query.size ? `${path}?${query}` : path;
}

/** @param {string} name */
export function param(name) {
  return new URLSearchParams(location.search).get(name) ?? "";
}

/** @param {string} url */
export function go(url) {
  history.pushState(null, "", url);
  dispatchEvent(new Event(MOVED));
}

/**
 * Changes the view's choices, and leaves no step in the browser's history.
 * @param {Params} params
 */
export function choose(params) {
  const old = Object.fromEntries(new URLSearchParams(location.search));
  history.replaceState(null, "", href(location.pathname, { ...old, ...params }));
  dispatchEvent(new Event(MOVED));
}

/** For the root of the page. Follows links without a reload, and returns the path. */
export function useLocation() {
  const [, setUrl] = useState(location.href);
  useLayoutEffect(() => {
    for (const name of [MOVED, "popstate"]) addEventListener(name, () => setUrl(location.href));
    document.addEventListener("click", (event) => {
      const link = event.target instanceof Element && event.target.closest("a[href^='/']");
      const isPlain = !(event.ctrlKey || event.metaKey || event.shiftKey || event.altKey);
      if (link instanceof HTMLAnchorElement && isPlain && !link.target) {
        event.preventDefault();
        go(link.href);
      }
    });
  }, []);
  return location.pathname;
}
