// A table that sorts, filters and exports. Its order and filter are in the URL.

import { useState } from "../../vendor/preact.js";
import { downloadCsv } from "../csv.js";
import { compareText, count, iso, moment } from "../format.js";
import { classes, html } from "../html.js";
import { choose, param } from "../location.js";
import { Awaited, Empty } from "./frame.js";
import { Icon } from "./icon.js";
import { attempt } from "./toast.js";

/** @import { Cell } from "../csv.js" */
/** @import { Children } from "../types.js" */

/**
 * @template Row
 * @typedef {object} Column
 * @property {string} title
 * @property {(row: Row) => Cell} value For sorting and CSV.
 * @property {(row: Row) => string} [text] What the filter reads, if not the formatted value.
 * @property {(row: Row) => Children} [cell] What is shown, if not the value.
 * @property {(value: number) => string} [format] For a column of numbers.
 * @property {string} [unit] Of the value, for the heading in CSV.
 * @property {string} [kind] `minor` is left out on a phone, `prose` wraps, `unshown` is for CSV.
 */

/**
 * @template {{ key: string }} Row
 * @param {object} props
 * @param {string} props.name Unique in its view.
 * @param {Column<Row>[]} props.columns
 * @param {Row[] | undefined} props.rows
 * @param {string} props.order A column's title, after a minus for the largest first.
 * @param {Children} props.empty
 * @param {number} [props.pageSize]
 * @param {Children} [props.filters]
 * @param {(keys: string[]) => Children} [props.bulk] With it, rows can be selected.
 * @param {(row: Row) => Children} [props.detail] What opens beneath a row, if anything does.
 * @param {() => Promise<Row[]>} [props.allRows] What to export, if `rows` are only the newest.
 * @param {boolean} [props.isPlain] Whether it goes without a filter and an export.
 */
export function Table(props) {
  const { name, columns, rows, order, empty, pageSize = 50, filters, bulk, detail } = props;
  const [limit, setLimit] = useState(pageSize);
  const [ticked, setTicked] = useState(/** @type {Set<string>} */ (new Set()));
  if (!rows) return html`<${Awaited} />`;
  if (!rows.length && !filters) return html`<${Empty}>${empty}<//>`;

  const [sought, sort] = [param(`${name}.filter`), param(`${name}.sort`) || order];
  const matching = arrange(rows, columns, sought, sort);
  // A row that the filter hides is not acted on.
  const selected = matching.map((row) => row.key).filter((key) => ticked.has(key));
  const isAll = selected.length > 0 && selected.length === matching.length;
  /** @param {string} key */
  const toggle = (key) => {
    const next = new Set(ticked);
    setTicked(next.delete(key) ? next : next.add(key));
  };
  const toggleAll = () => setTicked(new Set(isAll ? [] : matching.map((row) => row.key)));
  /** @param {{ target: HTMLInputElement }} event */
  const onFilter = ({ target }) => choose({ [`${name}.filter`]: target.value });
  const save = () =>
    attempt(async () => {
      const all = props.allRows ? arrange(await props.allRows(), columns, sought, sort) : matching;
      const titles = columns.map(({ title, unit }) => (unit ? `${title} (${unit})` : title));
      downloadCsv(name, [titles, ...all.map((row) => columns.map((it) => it.value(row)))]);
    });
  const shown = columns.filter((column) => column.kind !== "unshown");
  /** @param {Row} row */
  const beneath = (row) => {
    const content = detail?.(row);
    const span = shown.length + (bulk ? 1 : 0);
    return (
      content &&
      html`<tr key="${row.key} detail"><td class="detail" colspan=${span}>${content}</td></tr>`
    );
  };
  return html`<div class="table" data-table=${name}>
    <div class="row tools" hidden=${props.isPlain}>
      <input type="search" aria-label="Filter ${name}" placeholder="Filter" value=${sought} onInput=${onFilter} />
      ${filters}
      <span class="muted total">
        ${matching.length < rows.length && `${matching.length} of `}${count(rows.length, "row")}
      </span>
      <button type="button" class="small" aria-label="Export ${name} as CSV" onClick=${save}>
        <${Icon} name="download" />CSV
      </button>
    </div>
    ${
      bulk &&
      selected.length > 0 &&
      html`<div class="row bulk"><b>${selected.length} selected</b>${bulk(selected)}</div>`
    }
    <div class="scroll" role="region" aria-label="Table of ${name}" tabindex="0">
      <table>
        <thead>
          <tr>
            ${
              bulk &&
              html`<th class="tick">
                <input type="checkbox" aria-label="Select all" checked=${isAll} onChange=${toggleAll} />
              </th>`
            }
            ${shown.map((column) => html`<${Title} table=${name} column=${column} sort=${sort} />`)}
          </tr>
        </thead>
        <tbody>
          ${matching.slice(0, limit).flatMap((row) => [
            html`<tr key=${row.key}>
              ${
                bulk &&
                html`<td class="tick">
                  <input type="checkbox" aria-label="Select ${row.key}" checked=${ticked.has(row.key)}
                    onChange=${() => toggle(row.key)} />
                </td>`
              }
              ${shown.map((column) => html`<td class=${classOf(column)}>${cell(column, row)}</td>`)}
            </tr>`,
            beneath(row),
          ])}
        </tbody>
      </table>
    </div>
    ${!matching.length && html`<${Empty}>${rows.length ? "Nothing matches. Try fewer words." : empty}<//>`}
    ${
      matching.length > limit &&
      html`<button type="button" class="more" onClick=${() => setLimit(limit + Math.max(limit, 50))}>
        Show more of the other ${(matching.length - limit).toLocaleString()}
      </button>`
    }
  </div>`;
}

/** @param {{ table: string, column: Column<any>, sort: string }} props */
function Title({ table, column, sort }) {
  const [up, down] = [column.title, `-${column.title}`];
  const direction = sort === up ? "ascending" : sort === down ? "descending" : null;
  const next = direction ? (sort === up ? down : up) : column.format ? down : up;
  return html`<th scope="col" class=${classOf(column)} aria-sort=${direction}>
    <button type="button" onClick=${() => choose({ [`${table}.sort`]: next })}>${column.title}</button>
  </th>`;
}

/** @param {Column<any>} column */
function classOf({ format, kind = "" }) {
  return classes({ number: format, [kind]: kind });
}

/**
 * @template Row
 * @param {Column<Row>} column
 * @param {Row} row
 */
function cell(column, row) {
  return column.cell ? column.cell(row) : textOf(column, row);
}

/**
 * A cell as the reader sees it, which is what a filter is typed from.
 * @template Row
 * @param {Column<Row>} column
 * @param {Row} row
 */
function textOf(column, row) {
  if (column.text) return column.text(row);
  const value = column.value(row);
  return typeof value === "number" && column.format ? column.format(value) : (value ?? "–");
}

/**
 * Keeps the rows that have every word. Ties go by key, so that live rows hold still.
 * @template {{ key: string }} Row
 * @param {Row[]} rows
 * @param {Column<Row>[]} columns
 * @param {string} sought
 * @param {string} sort
 */
function arrange(rows, columns, sought, sort) {
  const words = sought.toLowerCase().split(/\s+/).filter(Boolean);
  const matching = rows.filter((row) => {
    const text = words.length
      ? columns
          .map((it) => textOf(it, row))
          .join("\n")
          .toLowerCase()
      : "";
    return words.every((word) => text.includes(word));
  });
  const sign = sort.startsWith("-") ? -1 : 1;
  const column = columns.find(({ title }) => title === sort.replace(/^-/, "")) ?? columns[0];
  /** @type {(a: Cell, b: Cell) => number} */
  const compare = (a, b) =>
    column.format
      ? Number(a ?? -1e300) - Number(b ?? -1e300)
      : compareText(`${a ?? ""}`, `${b ?? ""}`);
  return matching
    .map((row) => ({ row, value: column.value(row) }))
    .sort((a, b) => sign * (compare(a.value, b.value) || compareText(a.row.key, b.row.key)))
    .map(({ row }) => row);
}

/**
 * Local time on the page, and UTC in CSV.
 * @template Row
 * @param {string} title
 * @param {(row: Row) => number | null} time
 * @param {string} absent
 * @returns {Column<Row>}
 */
export function timeColumn(title, time, absent = "") {
  /** @type {(row: Row, spell: (seconds: number) => string) => string} */
  const text = (row, spell) => (time(row) === null ? absent : spell(Number(time(row))));
  /** @param {Row} row */
  const shown = (row) => text(row, moment);
  return {
    title,
    value: (row) => text(row, iso),
    text: shown,
    cell: (row) => html`<span class="time">${shown(row)}</span>`,
  };
}
