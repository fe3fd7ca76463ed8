// Tables of the event log and the audit log.

import { useMemo, useRef, useState } from "../../vendor/preact.js";
import { call } from "../api.js";
import { html } from "../html.js";
import { choose, param } from "../location.js";
import { useMesh } from "../mesh.js";
import { ActionButton } from "./action.js";
import { NodeLinks } from "./names.js";
import { Table, timeColumn } from "./table.js";
import { attempt } from "./toast.js";

/** @import { LogLine } from "../types.js" */
/** @import { Column } from "./table.js" */

const PERIODS = { "": "Any time", 3600: "Last hour", 86400: "Last day", 604800: "Last week" };
const OLDER = 2000;

/**
 * @param {object} props
 * @param {"log" | "audit"} props.name
 * @param {LogLine[] | undefined} props.newest From the live stream.
 * @param {(line: LogLine) => boolean} [props.only]
 * @param {(line: LogLine) => LogLine} [props.reword]
 * @param {string} props.empty
 * @param {number} [props.pageSize]
 */
export function LogTable({
  name,
  newest,
  only = () => true,
  reword = (it) => it,
  empty,
  pageSize,
}) {
  const { now } = useMesh();
  const { lines, loadOlder } = useLines(name, newest);
  const [kind, period] = [param(`${name}.kind`), param(`${name}.period`)];
  const ours = lines?.filter(only).map(reword);
  const kinds = [...new Set(ours?.map((line) => line.kind)).add(kind)].filter(Boolean).sort();
  const rows = ours?.filter(
    (it) => (!kind || it.kind === kind) && !(period && now - it.time > +period),
  );
  /** @type {(key: string, label: string, options: string[][]) => unknown} */
  const menu = (key, label, options) => {
    /** @param {{ target: HTMLSelectElement }} event */
    const onChange = ({ target }) => choose({ [`${name}.${key}`]: target.value });
    return html`<select aria-label=${label} value=${param(`${name}.${key}`)} onChange=${onChange}>
      ${options.map(([value, text]) => html`<option key=${value} value=${value}>${text}</option>`)}
    </select>`;
  };
  const periods = Object.entries(PERIODS).sort(([a], [b]) => Number(a) - Number(b));
  const filters = ours?.length && [
    menu("kind", "Kind", [["", "Any kind"], ...kinds.map((it) => [it, it])]),
    menu("period", "Period", periods),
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
  return html`<${Table} name=${name} columns=${columns} rows=${rows} order="-Time" pageSize=${pageSize}
      filters=${filters || null} empty=${filters ? "Nothing matches. Try another kind or period." : empty} />
    ${loadOlder && html`<${ActionButton} class="more" act=${loadOlder}>Search older lines too<//>`}`;
}

/**
 * Keeps the lines that slide out of the stream, and fetches older ones when asked.
 * @param {string} name
 * @param {LogLine[] | undefined} newest
 */
function useLines(name, newest) {
  const known = useRef(/** @type {Map<number, LogLine>} */ (new Map())).current;
  const [older, setOlder] = useState({ lines: /** @type {LogLine[]} */ ([]), isAll: false });
  const lines = useMemo(() => {
    for (const line of [...older.lines, ...(newest ?? [])])
      known.set(line.id, { ...line, key: `${line.id}` });
    return newest && [...known.values()];
  }, [newest, older, known]);
  // Ids rise by one, so this is where the unbroken run ends.
  let oldest = newest?.reduce((least, line) => Math.min(least, line.id), Infinity) ?? Infinity;
  while (known.has(oldest - 1)) oldest--;
  const loadOlder = () =>
    attempt(async () => {
      const page = await call("GET", `/api/v1/${name}?page_size=${OLDER}&page_token=${oldest}`);
      setOlder({ lines: page.events, isAll: !page.next_page_token });
    });
  return { lines, loadOlder: !older.isAll && oldest > 1 && oldest < Infinity && loadOlder };
}
