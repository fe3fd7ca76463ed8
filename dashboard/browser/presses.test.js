// One press makes one request.

import assert from "node:assert/strict";
import { settled } from "./checks.js";
import { button, live, newPage, open } from "./rig.js";
import { stage, toast, watchChanges } from "./stage.js";

const { demo, browser, scenario } = await stage();

/** A double click whose second half comes only after `between`. */
async function slowDoubleClick(target, between) {
  const { mouse } = target.page();
  await target.click();
  await between();
  await mouse.down({ clickCount: 2 });
  await mouse.up({ clickCount: 2 });
}

scenario("a double click makes one key, and one token", async (page) => {
  await open(page, "/access");
  const changes = watchChanges(page);
  await slowDoubleClick(button(page, "Make a token"), () => page.locator(".secret").waitFor());
  await page.getByLabel("Whose").fill("Ana");
  await button(page, "Make a key").dblclick();
  await page.locator(".secret").nth(1).waitFor();
  await settled(page);
  assert.deepEqual(
    changes.map((it) => new URL(it.url()).pathname),
    ["/api/v1/tokens", "/api/v1/keys"],
  );
});

scenario("a second Enter makes no second token", async (page) => {
  await open(page, "/access");
  const changes = watchChanges(page);
  await page.getByLabel("Uses").press("Enter");
  await page.keyboard.press("Enter");
  await page.locator(".secret").waitFor();
  await page.keyboard.press("Enter");
  await toast(page, /Copied|selected/);
  assert.equal(changes.length, 1);
});

scenario("a double click on any other button acts once", async (page) => {
  const changes = watchChanges(page);
  for (const [path, name, outcome] of [
    ["/node?name=n1", "Proactive", "n1: now proactive."],
    ["/topology?node=n6", "Cut n6 – n7", "is cut"],
    ["/paths?from=n1&to=n0", "Ping", /came back|failed/],
  ]) {
    await open(page, path);
    await button(page, name).first().dblclick();
    await toast(page, outcome);
    assert.equal(changes.splice(0).length, 1, name);
  }
});

scenario("a double click signs in once", async (admin, context) => {
  const page = await newPage(browser);
  context.after(() => page.context().close());
  await page.goto(admin.url());
  const changes = watchChanges(page);
  // The answer is held back, or the page would be gone before the second click.
  let answer;
  const isClicked = new Promise((resolve) => {
    answer = resolve;
  });
  await page.route("**/api/v1/session", async (route) => {
    if (route.request().method() === "POST") await isClicked;
    await route.continue();
  });
  await page.getByLabel("API key").fill(demo.cli("api-key", "create", "--role", "viewer"));
  await button(page, "Sign in").dblclick();
  answer();
  await live(page);
  assert.equal(changes.length, 1);
});
