// Tables as files for a spreadsheet.

/** @typedef {string | number | null} Cell */

/** @param {Cell} cell */
function field(cell) {
  if (typeof cell !== "string") return `${cell ?? ""}`;
  // A spreadsheet runs what starts like a formula, even in quotes or after a separator of its own.
  const inert = cell.replace(/(^|[;\t\r\n])(\s*"*[=+\-@＝＋－＠])/g, "$1'$2");
  return /[",;\t\r\n]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

/**
 * @param {string} name
 * @param {Cell[][]} rows
 */
export function downloadCsv(name, rows) {
  // Without the mark, Excel takes the file for a legacy code page.
  const lines = ["\ufeff", ...rows.map((row) => `${row.map(field).join(",")}\r\n`)];
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob(lines, { type: "text/csv;charset=utf-8" }));
  link.download = `odvr-${name}.csv`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
