// Secrets and errors leave the page once they are out of date.

import assert from "node:assert/strict";
import { settled } from "./checks.js";
import { button, open, table } from "./rig.js";
import { stage, toast } from "./stage.js";

const { scenario } = await stage();

async function makeKey(page, owner) {
  await page.getByLabel("Whose", { exact: true }).fill(owner);
  await button(page, "Make a key").click();
}

async function revoke(page, owner) {
  let question;
  page.once("dialog", (dialog) => {
    question = dialog.message();
    return dialog.accept();
  });
  const row = table(page, "keys").getByRole("row").filter({ hasText: owner });
  await row.getByRole("button", { name: "Revoke" }).click();
  await toast(page, /revoked/i);
  return question;
}

scenario("revoking says whose key it is", async (page) => {
  await open(page, "/access");
  await makeKey(page, "Ana");
  assert.match(await revoke(page, "Ana"), /^Revoke the viewer key \w+ of “Ana”\?/);
});

scenario("the next key is offered the usual lifetime", async (page) => {
  await open(page, "/access");
  await makeKey(page, "Dev");
  await page.locator(".secret").waitFor();
  await settled(page);
  assert.equal(await page.getByLabel("Lasts").last().inputValue(), `${365 * 86_400}`);
});

scenario("a secret goes when it is revoked, hidden, or followed by a failure", async (page) => {
  await open(page, "/access");
  const secret = page.locator(".secret");
  for (const end of [
    () => revoke(page, "Ben"),
    () => button(secret, "Hide").click(),
    () => makeKey(page, "x".repeat(200)),
  ]) {
    await makeKey(page, "Ben");
    await secret.waitFor();
    await end();
    await secret.waitFor({ state: "detached" });
  }
});

scenario("an error goes with the next action, and with its page", async (page) => {
  await open(page, "/access");
  for (const next of [
    () => makeKey(page, "Cleo"),
    () => page.getByRole("navigation").getByRole("link", { name: "Nodes" }).click(),
  ]) {
    await makeKey(page, "x".repeat(200));
    await toast(page, "That failed");
    await next();
    await page.locator("#toast .bad").waitFor({ state: "detached" });
  }
});
