// A controller with no node and no demo.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { assertAccessible, assertSound } from "./checks.js";
import {
  button,
  cliOf,
  launch,
  live,
  missingProgram,
  newPage,
  open,
  signIn,
  start,
  table,
  temporaryFolder,
  VIEWS,
} from "./rig.js";

const skip = missingProgram();
const browser = skip ? null : await launch();
after(() => browser?.close());

async function startController(context, { folder = temporaryFolder(), port = 0, args = [] } = {}) {
  const listen = ["--grpc-listen", "127.0.0.1:0", "--http-listen", `127.0.0.1:${port}`];
  const { stop } = await start(
    ["controller", "--state-dir", folder, ...listen, ...args],
    /is ready/,
  );
  context.after(stop);
  return { stop, folder, cli: cliOf(folder) };
}

test("an empty mesh leads to the command that adds a node", { skip }, async (context) => {
  const { cli } = await startController(context);
  const page = await signIn(browser, cli, "admin", {
    permissions: ["clipboard-read", "clipboard-write"],
  });
  for (const path of VIEWS.toReversed()) {
    await open(page, path);
    await assertSound(page);
    assert.ok(await page.locator(".empty").count(), path);
  }
  await page.getByRole("link", { name: "Make a token" }).click();
  await page.getByLabel("Name").fill("Ana's roof");
  await button(page, "Make a token").click();
  await button(page, "Copy").click();
  await page.locator("#toast", { hasText: "Copied." }).waitFor();
  const command = await page.evaluate(() => navigator.clipboard.readText());
  assert.match(command, /^sudo odvr agent --name 'Ana'\\''s roof' .* --join \S{40,}$/s);
  await assertAccessible(page);

  assert.equal(JSON.parse(cli("token", "list", "--json")).length, 1);
  page.once("dialog", (dialog) => dialog.accept());
  await table(page, "tokens").getByRole("button", { name: "Revoke" }).click();
  await page.getByText("There is none. Make one above.").waitFor();
  await open(page, "/events?show=audit");
  await table(page, "audit")
    .getByRole("row", { name: /revoke/ })
    .waitFor();
  await assertSound(page);
  assert.equal((await page.request.get("/assets/js/demo.js")).status(), 404);
});

test("a key signs in over TLS, until it is revoked", { skip }, async (context) => {
  const { cli } = await startController(context, { args: ["--https-only"] });
  const key = cli("api-key", "create", "--role", "viewer");
  const page = await newPage(browser, { ignoreHTTPSErrors: true });
  await page.goto(`https://${new URL(cli("login")).host}/nodes`);
  const offer = async (text) => {
    await page.getByLabel("API key").fill(text);
    await button(page, "Sign in").click();
  };
  await offer("wrong");
  await page.getByText("That key is unknown").waitFor();
  await offer(` ${key} `);
  await page.getByRole("heading", { name: "Nodes" }).waitFor();
  await button(page, "Sign out (viewer)").waitFor();
  const [{ id }] = JSON.parse(cli("api-key", "list", "--json")).filter(
    (it) => it.kind === "api-key",
  );
  cli("api-key", "revoke", id);
  await page.getByRole("heading", { name: "You are signed out" }).waitFor();
});

test("a page says that it has lost the controller, and recovers", { skip }, async (context) => {
  const { cli, stop, folder } = await startController(context);
  const page = await signIn(browser, cli, "admin");
  await open(page, "/access");
  await stop();
  const warning = page.getByRole("alert").getByText("The controller is not answering.");
  await warning.waitFor();
  await assertAccessible(page);
  await startController(context, { folder, port: new URL(page.url()).port });
  await live(page);
  assert.equal(await warning.count(), 0);
  cli("api-key", "create", "--role", "viewer", "--owner", "night shift");
  await table(page, "keys").getByText("night shift").waitFor();
  assert.deepEqual(
    page.faults.filter((fault) => !/net::ERR_|status of 503/.test(fault)),
    [],
  );
});
