// Pushing settings to real agents.

import assert from "node:assert/strict";
import { button, open } from "./rig.js";
import { card, stage, toast, watchChanges } from "./stage.js";

const { demo, scenario } = await stage({ real: true });

const line = (page, text) =>
  card(page, "Pushed settings").getByRole("listitem").filter({ hasText: text });
const nodeOf = (name) => JSON.parse(demo.cli("nodes", "--json")).find((it) => it.name === name);

async function fill(page, name, value) {
  await page.getByLabel("Setting", { exact: true }).selectOption(name);
  await page.getByLabel("Setting's value").fill(value);
}

scenario("a refused value stands beside the one in effect, and its X spares that", async (page) => {
  demo.cli("node", "set", "popular-at=5", "--node", "n1");
  await open(page, "/node?name=n1");
  await fill(page, "popular-at", "many");
  await button(page, "Push").click();
  await line(page, "popular-at = many").getByText("given up").waitFor();
  await line(page, "popular-at = 5").getByText("in effect").waitFor();
  await line(page, "popular-at = many").getByRole("button").click();
  await toast(page, "n1: change withdrawn.");
  await line(page, "popular-at = many").waitFor({ state: "detached" });
  assert.deepEqual(nodeOf("n1").applied_settings, { "popular-at": "5" });
});

scenario("a second push waits for the trial of the first", async (page) => {
  await open(page, "/node?name=n2");
  const changes = watchChanges(page);
  await fill(page, "popular-at", "7");
  await button(page, "Push").click();
  await fill(page, "popular-window", "long");
  await page.getByLabel("Setting's value").press("Enter");
  await toast(page, "n2: setting applied.");
  assert.equal(changes.length, 1);
  await button(page, "Push").click();
  await line(page, "popular-window = long").getByText("given up").waitFor();
  assert.deepEqual(nodeOf("n2").applied_settings, { "popular-at": "7" });
});

scenario("an untouched form pushes nothing, and an empty value is asked about", async (page) => {
  await open(page, "/node?name=n3");
  const changes = watchChanges(page);
  await button(page, "Push").click();
  await page.getByLabel("Setting", { exact: true }).and(page.locator(":user-invalid")).waitFor();
  await fill(page, "announce", "");
  const questions = [];
  page.once("dialog", (dialog) => questions.push(dialog.message()) && dialog.dismiss());
  await button(page, "Push").click();
  assert.match(questions[0], /empty announce to n3/);
  assert.equal(changes.length, 0);
});
