// What must hold of any page, and the files that it exports.

import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import axe from "axe-core";
import { button, table } from "./rig.js";

export const PHONE = { viewport: { width: 375, height: 740 }, hasTouch: true };

/** Waits until nothing is still loading. */
export function settled(page) {
  return page.waitForFunction(
    () =>
      !document.querySelector("[aria-busy=true]") &&
      !/Loading…|Placing the nodes…/.test(document.body.textContent),
  );
}

export async function assertSound(page) {
  await settled(page);
  assert.deepEqual(page.faults, [], page.url());
  const excess = await page.evaluate(() => document.documentElement.scrollWidth - innerWidth);
  assert.ok(excess <= 0, `${page.url()} is ${excess} pixels too wide`);
}

export async function assertAccessible(page) {
  await page.evaluate(axe.source);
  const { violations } = await page.evaluate(() => axe.run({ resultTypes: ["violations"] }));
  const grave = violations.filter(({ impact }) => ["serious", "critical"].includes(impact));
  const told = grave.map(
    ({ id, nodes: [first] }) => `${id}: ${first.html} ${first.failureSummary}`,
  );
  assert.deepEqual(told, [], page.url());
}

/** The lines of a table's CSV file. */
export async function exported(page, name) {
  const [download] = await Promise.all([
    page.waitForEvent("download"),
    button(table(page, name), `Export ${name} as CSV`).click(),
  ]);
  const text = await readFile(await download.path(), "utf8");
  return text.replace("\ufeff", "").trimEnd().split("\r\n");
}

/** How many of the graph's pixels have a colour of the theme. */
export function pixelsOf(page, colour) {
  return page.evaluate((colour) => {
    const [canvas, probe] = [
      document.querySelector(".picture canvas"),
      document.body.appendChild(document.createElement("i")),
    ];
    probe.style.color = `var(--${colour})`;
    const [red, green, blue] = getComputedStyle(probe).color.match(/\d+/g).map(Number);
    probe.remove();
    if (!canvas?.width) return 0;
    // A copy, since reading a canvas often makes the browser complain.
    const pen = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
    pen.drawImage(canvas, 0, 0);
    const { data } = pen.getImageData(0, 0, canvas.width, canvas.height);
    let count = 0;
    for (let at = 0; at < data.length; at += 4)
      count += data[at] === red && data[at + 1] === green && data[at + 2] === blue;
    return count;
  }, colour);
}
