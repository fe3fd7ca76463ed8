import { html } from "../html.js";

/** @type {Record<string, string>} Outlines on a grid of 20. */
const OUTLINES = {
  overview: "M3 3h6v8H3zM12 3h5v4h-5zM12 10h5v7h-5zM3 14h6v3H3z",
  topology:
    "M12 4.5a2 2 0 1 0-4 0 2 2 0 0 0 4 0M6.5 15a2 2 0 1 0-4 0 2 2 0 0 0 4 0M17.5 15a2 2 0 1 0-4 0 2 2 0 0 0 4 0M9 6.3l-3.6 6.9M11 6.3l3.6 6.9M6.5 15h7",
  paths: "M3 16h4a3 3 0 0 0 3-3V9a3 3 0 0 1 3-3h4M14 3l3 3-3 3",
  destinations: "M10 2l8 8-8 8-8-8zM10 7.5l2.5 2.5-2.5 2.5-2.5-2.5z",
  overhead: "M3 3v14h14M6 13l3-5 3 3 5-6",
  nodes: "M7 5h10M7 10h10M7 15h10M3 5h.5M3 10h.5M3 15h.5",
  events: "M17.5 10a7.5 7.5 0 1 0-15 0 7.5 7.5 0 0 0 15 0M10 6v4l3 2",
  access: "M10 13a3.5 3.5 0 1 0-7 0 3.5 3.5 0 0 0 7 0M9 10.5 16.5 3M14 5.5l2.5 2.5",
  theme: "M17 10a7 7 0 1 0-14 0 7 7 0 0 0 14 0M10 3v14M10 6.5h5.5M10 10h7M10 13.5h5.5",
  leave: "M8 3H4v14h4M8 10h9M14 7l3 3-3 3",
  warning: "M10 3l8 14H2zM10 8v4M10 14.5v.1",
  well: "M17.5 10a7.5 7.5 0 1 0-15 0 7.5 7.5 0 0 0 15 0M6.5 10l2.5 2.5 4.5-5",
  plus: "M10 4v12M4 10h12",
  minus: "M4 10h12",
  fit: "M3 7V3h4M13 3h4v4M17 13v4h-4M7 17H3v-4",
  close: "M5 5l10 10M15 5 5 15",
  download: "M10 3v10M6 9l4 4 4-4M4 17h12",
};

/** @param {{ name: string }} props */
export function Icon({ name }) {
  return html`<svg class="icon" viewBox="0 0 20 20" aria-hidden="true"><path d=${OUTLINES[name]} /></svg>`;
}
