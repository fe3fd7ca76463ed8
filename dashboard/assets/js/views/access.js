// How do I add a node? And who else may come in?

import { useState } from "../../vendor/preact.js";
import { call } from "../api.js";
import { count, moment } from "../format.js";
import { html } from "../html.js";
import { agentCommand } from "../join.js";
import { useMesh, useSections } from "../mesh.js";
import { ActionButton, ActionForm } from "../parts/action.js";
import { ControllerAddresses, MeshKey } from "../parts/controller.js";
import { AdminsOnly, Card, Heading } from "../parts/frame.js";
import { removeLabels } from "../parts/labels.js";
import { Name, NodeLinks } from "../parts/names.js";
import { Secret, useSecret } from "../parts/secret.js";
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
  const { tokens, keys, mesh_key, controller_addresses } = useSections(
    isAdmin ? ["tokens", "keys", "mesh_key", "controller_addresses"] : [],
  );
  return html`<${Heading} title="Access" lead="Tokens let nodes join. Keys let people and scripts in." />
    <${Card} title="Add a node" note="Make a token, and run its command on the node.">
      ${isAdmin ? html`<${AddNode} tokens=${tokens} />` : html`<${AdminsOnly} what="make tokens and keys" />`}
    <//>
    ${
      isAdmin &&
      html`<${Card} title="Join tokens" note="Nodes that joined with a token stay when it goes.">
          <${Table} name="tokens" columns=${TOKENS} rows=${tokens} order="-Made" pageSize=${10} empty="There is none. Make one above." />
        <//>
        <${Card} title="Keys and browsers" note="A key also signs a browser in, with its role.">
          <${AddKey} keys=${keys} />
          <${Table} name="keys" columns=${KEYS} rows=${keys} order="-Made" pageSize=${10} empty="There is none." />
        <//>
        <div class="halves">
          <${Card} title="Mesh key"><${MeshKey} rotation=${mesh_key} /><//>
          <${Card} title="The controller's addresses" note="Agents try them all. Add the new one before you move it.">
            <${ControllerAddresses} addresses=${controller_addresses} />
          <//>
        </div>`
    }
    <${Card} title="Labels" note=${html`To set one, select nodes under <a href="/nodes">Nodes</a>.`}><${LabelTable} /><//>`;
}

/** @param {{ usual: string }} props */
function Lifetime({ usual }) {
  return html`<label class="field"><span>Lasts</span>
    <select name="lifetime">
      ${Object.entries(LIFETIMES).map(([text, seconds]) => html`<option value=${seconds} defaultSelected=${text === usual}>${text}</option>`)}
    </select>
  </label>`;
}

/** @param {{ tokens: Token[] | undefined }} props */
function AddNode({ tokens }) {
  const { nodes, session } = useMesh();
  const [token, setToken] = useSecret(tokens?.filter((it) => it.uses_left > 0));
  const [typed, setTyped] = useState(/** @type {Record<string, string>} */ ({}));
  /** @type {[title: string, option: string, usual: string, hint: string][]} One with no hint is required. */
  const fields = [
    ["Name", "name", "", "Its host name"],
    ["Interface", "interface", "mesh0", ""],
  ];
  // Only the controller can know that an address is free, so the page never suggests one.
  if (!session?.gives_addresses) fields.push(["Address", "address", "", "Such as 10.77.0.4/16"]);
  if (!session?.holds_key) fields.push(["Mesh key file", "key-file", "/etc/odvr/mesh.key", ""]);
  if (session?.gives_lans) fields.push(["LAN interface", "lan", "", "None"]);
  /** @type {import("../parts/action.js").Submit} */
  const create = (field) =>
    attempt(async () => {
      const request = { uses: Number(field("uses")), lifetime_seconds: Number(field("lifetime")) };
      setToken(null);
      const { id, token: text } = await call("POST", "/api/v1/tokens", request);
      setToken({
        id,
        text,
        note: `This has token ${id}. ${ONCE}${session?.holds_key ? "" : " Copy the mesh key to the node first."}`,
      });
    }).then(() => false);
  const inputs = fields.map(([title, name, usual, hint]) => {
    /** @param {{ target: HTMLInputElement }} event */
    const onInput = ({ target }) => setTyped({ ...typed, [name]: target.value });
    return html`<label class="field" key=${name}><span>${title}</span>
      <input value=${typed[name] ?? usual} placeholder=${hint} required=${!hint} size=${name === "address" ? 18 : 12} onInput=${onInput} />
    </label>`;
  });
  const protocol = nodes.find((node) => node.online && node.protocol !== "odvr")?.protocol ?? "";
  const trimmed = Object.fromEntries(
    fields.map(([, name, usual]) => [name, (typed[name] ?? usual).trim()]),
  );
  if (trimmed.address === "") trimmed.address = "FREE-ADDRESS/LENGTH";
  return html`<${ActionForm} act=${create}>
      ${inputs}
      <label class="field"><span>Uses</span><input name="uses" type="number" min="1" max="100000" defaultValue="1" required /></label>
      <${Lifetime} usual="1 day" />
      <button type="submit" class="primary">Make a token</button>
    <//>
    ${
      session &&
      !session.gives_addresses &&
      html`<p class="muted">This controller hands out no addresses, so choose one that no node has. With <code>--mesh-range</code>, the token is all that a node needs.</p>`
    }
    ${token && html`<${Secret} key=${token.id} text=${agentCommand({ ...trimmed, protocol, join: token.text })} note=${token.note} onHide=${() => setToken(null)} />`}
    ${
      token &&
      /^(127\.|localhost:|\[::1\])/.test(session?.advertise ?? "") &&
      html`<p class="banner warn">
        <span>Tokens lead to ${session?.advertise}, which only this machine can reach. For other
        machines, start the controller with <code>--advertise</code>.</span>
      </p>`
    }`;
}

/** @param {{ keys: Key[] | undefined }} props */
function AddKey({ keys }) {
  const [key, setKey] = useSecret(keys);
  /** @type {import("../parts/action.js").Submit} */
  const create = (field) =>
    attempt(async () => {
      const request = {
        name: field("owner"),
        role: field("role"),
        lifetime_seconds: Number(field("lifetime")),
      };
      setKey(null);
      const { id, key: text } = await call("POST", "/api/v1/keys", request);
      setKey({
        id,
        text,
        note: `This is ${describeKey({ ...request, id, kind: "api-key" })}. ${ONCE}`,
      });
    });
  return html`<${ActionForm} act=${create}>
      <label class="field"><span>Whose</span><input name="owner" size="16" required /></label>
      <label class="field"><span>Role</span>
        <select name="role">${["viewer", "operator", "admin"].map((role) => html`<option>${role}</option>`)}</select>
      </label>
      <${Lifetime} usual="1 year" />
      <button type="submit">Make a key</button>
    <//>
    ${key && html`<${Secret} key=${key.id} text=${key.text} note=${key.note} onHide=${() => setKey(null)} />`}`;
}

/** @param {Pick<Key, "id" | "kind" | "name" | "role"> & { created?: number | null }} key */
function describeKey({ id, kind, name, role, created }) {
  const whose = name && ` of “${name}”`;
  if (kind !== "browser") return `the ${role} key ${id}${whose}`;
  return `the ${role} sign-in ${id}${whose}${created ? `, made ${moment(created)}` : ""}`;
}

/** @param {Token} token */
function describeToken({ id, created, uses_left }) {
  const made = created ? `, made ${moment(created)},` : "";
  return `the join token ${id}${made} with ${count(uses_left, "use")} left`;
}

/**
 * @template {{ id: string }} Row
 * @param {string} list
 * @param {(row: Row) => string} describe
 * @returns {Column<Row>}
 */
function idColumn(list, describe) {
  /** @param {Row} row */
  const revoke = (row) =>
    confirm(`Revoke ${describe(row)}? This cannot be undone.`) &&
    attempt(async () => {
      await call("DELETE", `/api/v1/${list}/${row.id}`);
      tell(`Revoked ${describe(row)}.`);
    });
  return {
    title: "Id",
    value: (it) => it.id,
    cell: (it) => html`<span class="row"><code>${it.id}</code>
      <${ActionButton} class="small danger" aria-label="Revoke ${it.id}" act=${() => revoke(it)}>Revoke<//>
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
  idColumn("tokens", describeToken),
  ...DATES,
  { title: "Used", value: (it) => it.used, format: String },
  { title: "Uses left", value: (it) => it.uses_left, format: String },
];

/** @type {Column<Key>[]} */
const KEYS = [
  idColumn("keys", describeKey),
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
