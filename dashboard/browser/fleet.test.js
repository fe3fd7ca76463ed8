// A node's life in the demo's mesh of real agents, from its joining to its removal.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { assertAccessible, assertSound } from "./checks.js";
import {
  button,
  lacking,
  launch,
  missingProgram,
  open,
  signIn,
  startDemo,
  table,
  until,
} from "./rig.js";

const demo = missingProgram() ? null : await startDemo("--nodes", "8");
after(() => demo?.stop());
const skip = missingProgram() || lacking(demo.simulated);
const browser = skip ? null : await launch();
after(() => browser?.close());

function scenario(title, story) {
  test(title, { skip }, async (context) => {
    const page = await signIn(browser, demo.cli, "admin");
    context.after(() => page.context().close());
    page.on("dialog", (dialog) => dialog.accept());
    await story(page);
    await assertSound(page);
    await assertAccessible(page);
  });
}

const listed = (name) => JSON.parse(demo.cli("nodes", "--json")).find((it) => it.name === name);
const agent = (...args) => JSON.parse(demo.cliOfAgent("n8")(...args, "--json"));

scenario("the command for a new node has only an interface and a token", async (page) => {
  await open(page, "/access");
  await button(page, "Make a token").click();
  const command = await page.getByText(/odvr agent .*--join/s).innerText();
  assert.deepEqual(command.match(/--[a-z-]+/g).sort(), ["--interface", "--join"]);
});

scenario("a node is added, drained, renamed, renumbered and shut out", async (page) => {
  await open(page, "/topology?node=n7");
  await button(page, "Add a node beside it").click();
  await until(() => listed("n8")?.online);
  await open(page, "/node?name=n8");
  for (const [verb, drained] of Object.entries({ Drain: true, Resume: false })) {
    await button(page, verb).click();
    await until(() => listed("n8").drained === drained && !listed("n8").pending);
  }

  await page.getByLabel("New name").fill("school");
  await button(page, "Rename").click();
  await page.getByRole("heading", { name: /^school/, level: 1 }).waitFor();
  await page.getByText("school.mesh.internal").waitFor();
  await table(page, "log").getByText(/n8/).first().waitFor();
  await page.getByLabel("New addresses").fill("10.77.0.40/16");
  await button(page, "Renumber").click();
  await until(() => listed("school").address === "10.77.0.40" && !listed("school").pending);

  await button(page, "Remove").click();
  await until(() => agent("neighbors").every((it) => !it.up));
  await button(page, "Change it now").waitFor();
});

scenario("every node learns a further address of the controller", async (page) => {
  await open(page, "/access");
  await page.getByLabel("Further address").fill("10.77.0.3:7700");
  await page.getByLabel("Further address").press("Enter");
  await page
    .getByRole("listitem")
    .getByText(/10.77.0.3:7700\s+known to every node/)
    .waitFor();
  await button(page, "Remove 10.77.0.3:7700").click();
  await until(() => !demo.cli("controller-address", "list").includes("10.77.0.3"));
});
