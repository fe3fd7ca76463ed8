// The main views in Firefox, which is driven by WebDriver BiDi.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { firefox } from "playwright-core";
import { assertSound, PHONE, pixelsOf } from "./checks.js";
import {
  drawn,
  findProgram,
  lacking,
  missingProgram,
  open,
  signIn,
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
  const browser = await firefox.launch({ channel: "moz-firefox", executablePath });
  after(() => browser.close());
  const page = await signIn(browser, demo.cli, "admin");
  await open(page, "/topology");
  await until(page, async () => (await pixelsOf(page, "map-water")) > 500);
  await until(page, () => JSON.parse(demo.cli("history", "n0", "n1", "--json")).length > 0);
  const [{ time }] = JSON.parse(demo.cli("history", "n0", "n1", "--json"));
  await open(page, `/topology?at=${time}`);
  await page.getByText("This is not live.").waitFor();
  await drawn(page);
  for (const size of [page.viewportSize(), PHONE.viewport]) {
    await page.setViewportSize(size);
    for (const path of [...VIEWS, "/node?name=n1", "/link?node=n0&to=n1"]) {
      await open(page, path);
      await assertSound(page);
      assert.ok((await page.locator("section.card").count()) > 0, path);
      assert.equal(await page.getByRole("alert").count(), 0, path);
    }
  }
});
