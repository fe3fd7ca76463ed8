// Tables of the event log and the audit log. A search or an export covers the whole log.

import { useEffect, useMemo, useState } from "../../vendor/preact.js";
import { newest as fetchLines } from "../api.js";
import { html } from "../html.js";
import { choose, param } from "../location.js";
import { useMesh } from "../mesh.js";
import { NodeLinks, NodePicker } from "./names.js";
import { Table, timeColumn } from "./table.js";
import { parseTime, TimeField } from "./time-field.js";
import { Unfetched } from "./use-fetched.js";

/** @import { LogLine } from "../types.js" */
/** @import { Column } from "./table.js" */

/** @typedef {{ node?: string, kind?: string, since?: number, until?: number }} Search */

/**
 * @param {object} props
 * @param {"log" | "audit"} props.name
 * @param {LogLine[] | undefined} props.newest From the live stream.
 * @param {Search} [props.about] What the view is about, which the reader cannot change.
 * @param {(line: LogLine) => boolean} [props.only]
 * @param {(line: LogLine) => LogLine} [props.reword]
 * @param {string} props.empty
 * @param {number} [props.pageSize]
 */
export function LogTable({ name, newest, about = {}, only, reword = (it) => it, empty, pageSize }) {
  const [{ session }, [wantsAll, setWantsAll]] = [useMesh(), useState(false)];
  /** @param {string} key */
  const own = (key) => param(`${name}.${key}`);
  /** @type {(key: string) => (value: string | number) => void} */
  const pick = (key) => (value) => choose({ [`${name}.${key}`]: `${value || ""}` });
  const [since, until] = [parseTime(own("since")), parseTime(own("until"))];
  // A time is picked to the minute, and all of the last minute is meant.
  const search = {
    node: own("node"),
    kind: own("kind"),
    since,
    until: until && until + 59,
    ...about,
  };
  const isSearch = Object.values(search).some(Boolean) || Boolean(only || own("filter"));
  const { lines, error } = useLines(name, newest, isSearch || wantsAll ? search : null);
  /** @param {LogLine[]} lines */
  const shown = (lines) => lines.filter(only ?? Boolean).map(reword);
  const kinds = new Set([...(session?.[`${name}_kinds`] ?? []), own("kind")].filter(Boolean));
  const filters = [
    html`<select aria-label="Kind" value=${own("kind")} onChange=${(/** @type {{ target: HTMLSelectElement }} */ it) => pick("kind")(it.target.value)}>
      <option value="">Any kind</option>
      ${[...kinds].sort().map((kind) => html`<option key=${kind} value=${kind}>${kind}</option>`)}
    </select>`,
    !about.node &&
      !about.since &&
      !only &&
      html`<${NodePicker} label="Node" value=${own("node")} onPick=${pick("node")} />`,
    !about.since && html`<${TimeField} label="From" value=${since} onPick=${pick("since")} />`,
    !about.since && html`<${TimeField} label="To" value=${until} onPick=${pick("until")} />`,
  ];
  /** @type {Column<LogLine>[]} */
  const columns = [
    timeColumn("Time", (it) => it.time),
    { title: "Kind", value: (it) => it.kind, kind: "minor" },
    ...(name === "audit" ? [{ title: "Who", value: (/** @type {LogLine} */ it) => it.actor }] : []),
    { title: "What", value: (it) => it.text, kind: "prose" },
    {
      title: "Nodes",
      value: (it) => it.nodes.join(", "),
      cell: (it) => html`<${NodeLinks} names=${it.nodes} most=${3} />`,
      kind: "minor",
    },
  ];
  const isNarrowed = ["node", "kind", "since", "until"].some(own);
  const hasOlder = !isSearch && !wantsAll && newest?.length && newest.every((line) => line.id > 1);
  return html`<${Table} name=${name} columns=${columns} rows=${lines ? shown(lines) : newest && []} order="-Time"
      pageSize=${pageSize} filters=${filters} allRows=${hasOlder && (() => find(name, {}))}
      empty=${!lines ? (error ? "" : "Loading…") : isNarrowed ? "Nothing matches. Try another kind, node or time." : empty} />
    ${error && html`<${Unfetched} error=${error} />`}
    ${hasOlder ? html`<button type="button" class="more" onClick=${() => setWantsAll(true)}>Show older lines too</button>` : ""}`;
}

/**
 * @param {string} name
 * @param {Search} search
 * @returns {Promise<LogLine[]>}
 */
async function find(name, search) {
  const given = Object.entries(search).flatMap(([key, value]) =>
    value ? [[key, `${value}`]] : [],
  );
  const lines = await fetchLines(
    `/api/v1/${name}`,
    "events",
    Infinity,
    `${new URLSearchParams(given)}`,
  );
  return lines.map((line) => ({ ...line, key: `${line.id}` }));
}

/**
 * The lines that a search finds, with new ones as they come. Without a search, those of the stream.
 * @param {string} name
 * @param {LogLine[] | undefined} newest
 * @param {Search | null} search
 * @returns {{ lines?: LogLine[], error?: string }}
 */
function useLines(name, newest, search) {
  const subject = JSON.stringify(search);
  /** @type {{ lines?: LogLine[], error?: string, last?: LogLine, isBusy?: boolean }} */
  const found = useMemo(() => ({}), [subject]);
  const [, setAnswers] = useState(0);
  const last = newest?.reduce(
    (a, b) => (a.id > b.id ? a : b),
    /** @type {LogLine} */ ({ id: 0, time: 0 }),
  );
  // One request runs at a time, and each after the first asks only for what is new.
  useEffect(() => {
    if (!search || !last || found.isBusy || found.last?.id === last.id) return;
    const since = Math.max(search.since ?? 0, (found.lines && found.last?.time) ?? 0);
    found.isBusy = true;
    find(name, { ...search, since })
      .then((lines) => {
        const all = new Map([...(found.lines ?? []), ...lines].map((line) => [line.id, line]));
        Object.assign(found, { lines: [...all.values()], error: undefined });
      })
      .catch((error) => Object.assign(found, { lines: undefined, error: error.message }))
      .finally(() => {
        Object.assign(found, { last, isBusy: false });
        setAnswers((count) => count + 1);
      });
  });
  return search ? found : { lines: newest };
}
