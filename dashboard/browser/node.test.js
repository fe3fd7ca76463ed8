// A node's page says only what is known of that node.

import assert from "node:assert/strict";
import { cpSync, statSync } from "node:fs";
import { join } from "node:path";
import { settled } from "./checks.js";
import { cliOf, open, signIn, start, temporaryFolder } from "./rig.js";
import { card, editStream, stage } from "./stage.js";

const { demo, browser, scenario } = await stage();

scenario("an alert about two nodes gives each page its own reason", async (page) => {
  // A real alert opens only after a delay.
  const [nodes, text] = [["n1", "n2"], "a change is not applied on n1 and n2: first reason"];
  const alert = { key: "1", id: 1, kind: "not-applied", since: 1, nodes, text };
  const events = [{ ...alert, kind: "alert-opened", time: 1, actor: "", alert }];
  await page.route("**/api/v1/log?*", (route) => route.fulfill({ json: { events } }));
  await editStream(page, (news) => {
    const [nodes, text] = [["n1", "n2"], "a change is not applied on n1 and n2: first reason"];
    news.alerts = [{ key: "1", id: 1, kind: "not-applied", since: news.now, nodes, text }];
    for (const node of news.nodes ?? []) {
      node.settings_refusal = { n1: "first reason", n2: "second reason" }[node.name] ?? "";
    }
  });
  await open(page, "/node?name=n2");
  await card(page, "Alerts").getByText("not applied on n2: second reason").waitFor();
  await card(page, "Events").getByText("not applied").waitFor();
  assert.doesNotMatch(await page.locator("main").innerText(), /first reason/);
});

scenario("after a restart, an offline node's tables are not known", async (_, context) => {
  const folder = join(temporaryFolder(), "state");
  cpSync(demo.stateDir, folder, { recursive: true, filter: (it) => !statSync(it).isSocket() });
  const listen = ["--grpc-listen", "127.0.0.1:0", "--http-listen", "127.0.0.1:0"];
  const { stop } = await start(["controller", "--state-dir", folder, ...listen], /is ready/);
  context.after(stop);
  const page = await signIn(browser, cliOf(folder), "viewer");
  context.after(() => page.context().close());
  await open(page, "/node?name=n1");
  for (const title of ["Neighbours", "Routes", "Drops", "Pending requests"]) {
    await card(page, title).getByText("Not known until it reports again.").waitFor();
  }
  assert.doesNotMatch(await page.locator("main").innerText(), /Links lost|0 discoveries|heard \d/);
  await open(page, "/");
  await settled(page);
  assert.doesNotMatch(await page.locator(".tiles").innerText(), /0 B\/s/);
});
