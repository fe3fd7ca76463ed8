// How do I add a node? And who else may come in?

import { useState } from "../../vendor/preact.js";
import { call } from "../api.js";
import { count } from "../format.js";
import { html } from "../html.js";
import { agentCommand, freeAddress } from "../join.js";
import { useMesh, useSections } from "../mesh.js";
import { ActionButton, ActionForm } from "../parts/action.js";
import { AdminsOnly, Card, Heading } from "../parts/frame.js";
import { removeLabels } from "../parts/labels.js";
import { Name, NodeLinks } from "../parts/names.js";
import { Secret } from "../parts/secret.js";
import { Table, timeColumn } from "../parts/table.js";
import { attempt, tell } from "../parts/toast.js";

/** @import { Column } from "../parts/table.js" */
/** @import { Key, Token } from "../types.js" */

const DAY = 86_400;
const LIFETIMES = {
  "1 hour": 3600,
  "1 day": DAY,
  "30 days": 30 * DAY,
  "1 year": 365 * DAY,
  "for ever": 0,
};
const ONCE = "It cannot be shown again.";

export function Access() {
  const { isAdmin } = useMesh();
  const { tokens, keys } = useSections(isAdmin ? ["tokens", "keys"] : []);
  return html`<${Heading} title="Access" lead="Tokens let nodes join. Keys let people and scripts in." />
    <${Card} title="Add a node" note="Make a token, and run its command on the node.">
      ${isAdmin ? html`<${AddNode} />` : html`<${AdminsOnly} what="make tokens and keys" />`}
    <//>
    ${
      isAdmin &&
      html`<${Card} title="Join tokens" note="Nodes that joined with a token stay when it goes.">
          <${Table} name="tokens" columns=${TOKENS} rows=${tokens} order="-Made" pageSize=${10} empty="There is none. Make one above." />
        <//>
        <${Card} title="Keys and browsers" note="A key also signs a browser in, with its role.">
          <${AddKey} />
          <${Table} name="keys" columns=${KEYS} rows=${keys} order="-Made" pageSize=${10} empty="There is none." />
        <//>`
    }
    <${Card} title="Labels" note=${html`To set one, select nodes under <a href="/nodes">Nodes</a>.`}><${LabelTable} /><//>`;
}

/** @param {{ usual: string }} props */
function Lifetime({ usual }) {
  return html`<label class="field"><span>Lasts</span>
    <select name="lifetime">
      ${Object.entries(LIFETIMES).map(([text, seconds]) => html`<option value=${seconds} selected=${text === usual}>${text}</option>`)}
    </select>
  </label>`;
}

function AddNode() {
  const { nodes, session } = useMesh();
  const [token, setToken] = useState("");
  const [options, setOptions] = useState(() => ({
    name: "",
    address: freeAddress(nodes),
    interface: "mesh0",
    "key-file": "/etc/odvr/mesh.key",
  }));
  /** @type {import("../parts/action.js").Submit} */
  const create = (field) =>
    attempt(async () => {
      const request = { uses: Number(field("uses")), lifetime_seconds: Number(field("lifetime")) };
      setToken((await call("POST", "/api/v1/tokens", request)).token);
    }).then(() => false);
  /** @type {(title: string, name: keyof typeof options, hint?: string) => unknown} */
  const input = (title, name, hint) => {
    /** @param {{ target: HTMLInputElement }} event */
    const onInput = ({ target }) => setOptions({ ...options, [name]: target.value });
    return html`<label class="field"><span>${title}</span>
      <input value=${options[name]} placeholder=${hint} required=${!hint} size=${name === "interface" ? 7 : 14} onInput=${onInput} />
    </label>`;
  };
  const protocol = nodes.find((node) => node.online && node.protocol !== "odvr")?.protocol ?? "";
  const trimmed = Object.fromEntries(
    Object.entries(options).map(([name, value]) => [name, value.trim()]),
  );
  return html`<${ActionForm} act=${create}>
      ${input("Name", "name", "Its host name")}${input("Address", "address")}
      ${input("Interface", "interface")}${input("Mesh key file", "key-file")}
      <label class="field"><span>Uses</span><input name="uses" type="number" min="1" max="100000" defaultValue="1" required /></label>
      <${Lifetime} usual="1 day" />
      <button type="submit" class="primary">Make a token</button>
    <//>
    ${token && html`<${Secret} text=${agentCommand({ ...trimmed, protocol, join: token })} note="${ONCE} Copy the mesh key to the node first." />`}
    ${
      token &&
      /^(127\.|localhost:|\[::1\])/.test(session?.advertise ?? "") &&
      html`<p class="banner warn">
        <span>Tokens lead to ${session?.advertise}, which only this machine can reach. For other
        machines, start the controller with <code>--advertise</code>.</span>
      </p>`
    }`;
}

function AddKey() {
  const [key, setKey] = useState("");
  /** @type {import("../parts/action.js").Submit} */
  const create = (field) =>
    attempt(async () => {
      const request = {
        name: field("owner"),
        role: field("role"),
        lifetime_seconds: Number(field("lifetime")),
      };
      setKey((await call("POST", "/api/v1/keys", request)).key);
    }).then(() => false);
  return html`<${ActionForm} act=${create}>
      <label class="field"><span>Whose</span><input name="owner" size="16" required /></label>
      <label class="field"><span>Role</span>
        <select name="role">${["viewer", "operator", "admin"].map((role) => html`<option>${role}</option>`)}</select>
      </label>
      <${Lifetime} usual="1 year" />
      <button type="submit">Make a key</button>
    <//>
    ${key && html`<${Secret} text=${key} note=${ONCE} />`}`;
}

/**
 * @param {string} list
 * @returns {Column<Token | Key>}
 */
function idColumn(list) {
  /** @param {string} id */
  const revoke = (id) =>
    confirm(`Revoke ${id}? This cannot be undone.`) &&
    attempt(() => call("DELETE", `/api/v1/${list}/${id}`).then(() => tell(`${id} is revoked.`)));
  return {
    title: "Id",
    value: (it) => it.id,
    cell: ({ id }) => html`<span class="row"><code>${id}</code>
      <${ActionButton} class="small danger" aria-label="Revoke ${id}" act=${() => revoke(id)}>Revoke<//>
    </span>`,
  };
}

/** @type {Column<Token | Key>[]} */
const DATES = [
  { ...timeColumn("Made", (it) => it.created, "unknown"), kind: "minor" },
  { ...timeColumn("Expires", (it) => it.expires, "never"), kind: "minor" },
];

/** @type {Column<Token>[]} */
const TOKENS = [
  idColumn("tokens"),
  ...DATES,
  { title: "Used", value: (it) => it.used, format: String },
  { title: "Uses left", value: (it) => it.uses_left, format: String },
];

/** @type {Column<Key>[]} */
const KEYS = [
  idColumn("keys"),
  { title: "Kind", value: (it) => it.kind, kind: "minor" },
  {
    title: "Whose",
    value: (it) => it.name,
    cell: (it) => html`<${Name} of=${it.name} />`,
    kind: "name",
  },
  { title: "Role", value: (it) => it.role },
  ...DATES,
];

function LabelTable() {
  const { nodes, canOperate } = useMesh();
  /** @type {Map<string, { key: string, values: Set<string>, names: string[] }>} */
  const labels = new Map();
  for (const node of nodes) {
    for (const [key, value] of Object.entries(node.labels)) {
      const row = labels.get(key) ?? { key, values: new Set(), names: [] };
      labels.set(key, row);
      row.values.add(value);
      row.names.push(node.name);
    }
  }
  const rows = [...labels.values()];
  /** @param {string[]} keys */
  const bulk = (keys) => {
    const names = [...new Set(keys.flatMap((key) => labels.get(key)?.names ?? []))];
    const remove = () =>
      confirm(`Remove ${count(keys.length, "label")} from ${count(names.length, "node")}?`) &&
      removeLabels(names, keys);
    return html`<${ActionButton} class="danger" act=${remove}>Remove from every node<//>`;
  };
  /** @type {Column<(typeof rows)[number]>[]} */
  const columns = [
    { title: "Label", value: (it) => it.key, kind: "name" },
    {
      title: "Values",
      value: (it) => [...it.values].join(", "),
      cell: ({
        values,
      }) => html`${[...values].slice(0, 4).map((it) => html`<span class="tag"><${Name} of=${it} /></span> `)}
        ${values.size > 4 && `and ${values.size - 4} more`}`,
      kind: "prose",
    },
    {
      title: "Nodes",
      value: (it) => it.names.join(", "),
      cell: (it) => html`<${NodeLinks} names=${it.names} most=${3} />`,
      kind: "prose minor",
    },
  ];
  return html`<${Table} name="labels" columns=${columns} rows=${rows} order="Label" bulk=${canOperate && bulk}
    empty="No node has a label. Labels named latitude and longitude place a node on the graph." />`;
}
