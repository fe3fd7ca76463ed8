// The boxes and headings that views are made of.

import { html } from "../html.js";
import { choose, param } from "../location.js";
import { useMesh } from "../mesh.js";
import { Icon } from "./icon.js";

/** @import { Children } from "../types.js" */

/** @param {{ title: Children, lead: Children, children: Children }} props */
export function Heading({ title, lead, children }) {
  return html`<div class="heading">
    <div><h1>${title}</h1><p class="muted">${lead}</p></div>
    <div class="row">${children}</div>
  </div>`;
}

/** @param {{ title: string, note?: Children, tools?: Children, kind?: string, children: Children }} props */
export function Card({ title, note, tools, kind = "", children }) {
  return html`<section class="card ${kind}">
    <div class="heading">
      <div><h2>${title}</h2>${note && html`<p class="muted">${note}</p>`}</div>
      ${tools && html`<div class="row">${tools}</div>`}
    </div>
    ${children}
  </section>`;
}

/** @param {{ title: string, value: Children, note: string, href: string, isBad?: boolean }} props */
export function Tile({ title, value, note, href, isBad }) {
  return html`<a class="card tile ${isBad ? "bad" : ""}" href=${href}>
    <span class="muted">${title}</span>
    <b>${value}${isBad && html`<${Icon} name="warning" />`}</b>
    <span class="muted">${note}</span>
  </a>`;
}

/** @param {{ children: Children }} props */
export function Empty({ children }) {
  return html`<p class="empty">${children}</p>`;
}

/** Stands in for what the controller has yet to send. */
export function Awaited() {
  return html`<${Empty}>${useMesh().lost ? "Not known until the live updates are back." : "Loading…"}<//>`;
}

export function NoNodes() {
  return html`<${Empty}>
    No node has joined yet. <a href="/access">Make a token</a>, and start an agent with it.
  <//>`;
}

/** @param {{ what: string }} props */
export function AdminsOnly({ what }) {
  return html`<${Empty}>
    Only an admin may ${what}. For a link that signs you in as one, run${" "}
    <code>odvr login --role admin</code>.
  <//>`;
}

/** @param {{ facts: [string, Children][] }} props Those with no value are left out. */
export function Facts({ facts }) {
  const given = facts.filter(([, value]) => value || value === 0);
  return html`<dl class="facts">
    ${given.map(([name, value]) => html`<div><dt>${name}</dt><dd>${value}</dd></div>`)}
  </dl>`;
}

/**
 * The option that the URL has chosen, or else the first.
 * @param {string} name
 * @param {Record<string, unknown>} options
 */
export function chosen(name, options) {
  return Object.hasOwn(options, param(name)) ? param(name) : Object.keys(options)[0];
}

/** @param {{ name: string, label: string, options: Record<string, string> }} props */
export function Choice({ name, label, options }) {
  return html`<div class="segments" role="group" aria-label=${label}>
    ${Object.entries(options).map(
      ([value, text]) => html`<button type="button" aria-pressed=${value === chosen(name, options)}
        onClick=${() => choose({ [name]: value })}>${text}</button>`,
    )}
  </div>`;
}
