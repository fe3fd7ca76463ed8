// The main views in Firefox. Playwright needs a patched Firefox, so Puppeteer drives Debian's.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import puppeteer from "puppeteer-core";
import { assertSound, PHONE, pixelsOf } from "./checks.js";
import {
  findProgram,
  lacking,
  missingProgram,
  PATIENCE_MS,
  startDemo,
  temporaryFolder,
  until,
  VIEWS,
} from "./rig.js";
import { pmtiles } from "./tiles.js";

const executablePath = process.env.FIREFOX ?? findProgram("firefox-esr", "firefox");
const skip =
  missingProgram() ||
  lacking(!executablePath && "Firefox is not installed; install it, or set FIREFOX");

test("every view is drawn in Firefox with no fault, the map and the past too", {
  skip,
}, async () => {
  const file = join(temporaryFolder(), "village.pmtiles");
  writeFileSync(file, pmtiles());
  const demo = await startDemo("--nodes", "8", "--simulate", "--street-map", file);
  after(demo.stop);
  const browser = await puppeteer.launch({
    browser: "firefox",
    executablePath,
    timeout: PATIENCE_MS,
  });
  after(() => browser.close());
  const page = await browser.newPage();
  page.setDefaultTimeout(PATIENCE_MS);
  page.faults = [];
  page.on("pageerror", (error) => page.faults.push(error.message));
  const count = (selector) => page.evaluate((it) => document.querySelectorAll(it).length, selector);
  const shows = (text) => page.evaluate((it) => document.body?.textContent.includes(it), text);
  const link = demo.cli("login", "--role", "admin");
  const open = async (path) => {
    await page.goto(new URL(path, link).href);
    await until(() => shows("Live").catch(() => false));
  };

  await open(link);
  await open("/topology");
  await until(async () => (await pixelsOf(page, "map-water")) > 500);
  await until(() => JSON.parse(demo.cli("history", "n0", "n1", "--json")).length > 0);
  const [{ time }] = JSON.parse(demo.cli("history", "n0", "n1", "--json"));
  await open(`/topology?at=${time}`);
  await until(() => shows("This is not live."));
  await assertSound(page);
  for (const size of [{ width: 1360, height: 860 }, PHONE.viewport]) {
    await page.setViewport(size);
    for (const path of [...VIEWS, "/node?name=n1", "/link?node=n0&to=n1"]) {
      await open(path);
      await until(() => count("section.card"));
      await assertSound(page);
      assert.equal(await count("main [role=alert]"), 0, path);
    }
  }
});
