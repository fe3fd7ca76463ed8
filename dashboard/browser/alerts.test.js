// The verdict, and what an operator does about an alert.

import assert from "node:assert/strict";
import { test } from "node:test";
import { verdictOf } from "../assets/js/verdict.js";
import { assertAccessible, assertSound, exported } from "./checks.js";
import { button, open, table } from "./rig.js";
import { card, meddle, stage, toast } from "./stage.js";

const { demo, scenario } = await stage();

test("all is well only if every node, link, gateway and webhook is, and nothing is silenced", () => {
  const node = { online: true, warnings: [] };
  const gateway = { ...node, gateway: true, has_uplink: true };
  const well = {
    nodes: [node, gateway],
    links: [{ up: true, quality: 1 }],
    alerts: [],
    silences: [],
    webhooks: [],
  };
  const verdict = (change) => verdictOf({ ...well, ...change }, { ...well, ...change });
  assert.match(verdict({}), /^All is well/);
  const lame = { ...gateway, has_uplink: false };
  const troubles = [
    [{ nodes: [lame] }, "No gateway is known to work."],
    [{ nodes: [gateway, lame] }, "1 gateway with no uplink."],
    [{ links: [{ up: false }, { up: true, quality: 0.4 }] }, "1 link down and 1 lossy link."],
    [{ webhooks: [{ failing_since: 1 }] }, "1 failing webhook."],
    [{ silences: [{}] }, "1 silence in force."],
    [{ webhooks: undefined }, ""],
  ];
  for (const [change, expected] of troubles) assert.equal(verdict(change), expected);
});

scenario(
  "an alert is acknowledged and silenced, and the mesh is still not called well",
  async (page) => {
    await meddle(page, { stop_node: "n7" });
    await open(page, "/events");
    const alerts = table(page, "alerts");
    await button(alerts, "Acknowledge").click({ timeout: 120_000 });
    await alerts.getByText(/acknowledged by browser/).waitFor();
    assert.match(JSON.parse(demo.cli("alerts", "--json"))[0].acknowledged_by, /^browser/);
    await page.waitForFunction(() => document.title === "Events · odvr");
    await alerts.getByRole("combobox").selectOption("for 8 hours");
    await toast(page, "Silenced until");
    await card(page, "Silences").getByRole("link", { name: "n7" }).waitFor();
    await assertSound(page);
    await assertAccessible(page);

    await open(page, "/");
    await page.getByText(/^1 node offline.*1 open alert, and 1 silence in force\.$/).waitFor();
    await open(page, "/events");
    await page.getByRole("button", { name: /^End silence/ }).click();
    await page.getByText("Nothing is silenced.").waitFor();
  },
);

scenario("a search and an export reach past the newest lines", async (page) => {
  demo.cli("api-key", "create", "--role", "viewer", "--owner", "the first");
  const headers = { origin: new URL(page.url()).origin };
  for (let made = 0; made < 210; made++)
    await page.request.post("/api/v1/tokens", { data: {}, headers });
  await open(page, "/events?show=audit");
  await table(page, "audit").getByText("200 rows").waitFor();
  const whole = demo.cli("audit", "--csv").split("\n");
  assert.ok(whole.length > 210);
  assert.equal((await exported(page, "audit")).length, whole.length);
  await page.getByLabel("Filter audit").fill("the first");
  await table(page, "audit")
    .getByRole("cell", { name: /the first/ })
    .waitFor();
});
