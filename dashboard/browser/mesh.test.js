// An operator's day, on the demo's grid of real agents: n0 to n3 above n4 to n7 above n8 to n11.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { assertAccessible, assertSound, exported, PHONE } from "./checks.js";
import {
  button,
  drawn,
  lacking,
  launch,
  live,
  missingProgram,
  newPage,
  open,
  PATIENCE_MS,
  pick,
  signIn,
  startDemo,
  table,
  until,
  VIEWS,
  watchLoad,
} from "./rig.js";

const demo = missingProgram() ? null : await startDemo();
after(() => demo?.stop());
const skip = missingProgram() || lacking(demo.simulated);
const browser = skip ? null : await launch();
after(() => browser?.close());

/** Runs `story` in a browser of its own, whose console must stay clean. */
function scenario(title, role, story, options) {
  test(title, { skip }, async (context) => {
    const page = await signIn(browser, demo.cli, role, options);
    context.after(() => page.context().close());
    await story(page);
    await assertSound(page);
  });
}

const modeOf = (name) => JSON.parse(demo.cliOfAgent(name)("status", "--json")).mode;
const addressOf = (name) =>
  JSON.parse(demo.cli("nodes", "--json")).find((it) => it.name === name).address;
const row = (page, name, ...texts) =>
  texts.reduce(
    (rows, text) => rows.filter({ has: page.getByText(text, { exact: true }) }),
    table(page, name).getByRole("row"),
  );

test("a link signs one browser in, and the first load is small and local", { skip }, async () => {
  const link = demo.cli("login");
  const page = await newPage(browser);
  const load = watchLoad(page);
  await page.goto(link);
  await drawn(page);
  await page.getByRole("link", { name: /Nodes online\s+12 of 12/ }).waitFor();
  const origins = new Set(load.requests.map((request) => new URL(request.url()).origin));
  assert.deepEqual([...origins], [new URL(link).origin]);
  const bytes = await load.bytes();
  assert.ok(bytes > 50_000 && bytes < 300_000, `${bytes} bytes`);
  await assertSound(page);

  const stranger = await newPage(browser);
  await stranger.goto(link);
  await stranger.getByRole("heading", { name: "already used" }).waitFor();
  await assertAccessible(stranger);
  await button(page, "Sign out (operator)").click();
  await page.getByRole("heading", { name: "You are signed out" }).waitFor();
  await Promise.all([page, stranger].map((it) => it.context().close()));
});

scenario("a switch of mode reaches the agent, and then every node", "operator", async (page) => {
  demo.cli("mode", "on-demand", "--node", "n6");
  assert.equal(modeOf("n6"), "on-demand");
  await open(page, "/node?name=n6");
  await button(page.getByRole("group", { name: "Mode of n6" }), "Proactive").click();
  await page.locator("#toast", { hasText: "n6: now proactive." }).waitFor();
  assert.equal(modeOf("n6"), "proactive");
  await page.getByRole("link", { name: "Paths to it" }).click();
  await page.getByText("11 nodes have a route to it.").waitFor();
  await open(page, "/destinations");
  await row(page, "switches", "n6", "proactive").waitFor();
});

scenario(
  "a destination opens into its chart and switches, and takes a mode of its own",
  "operator",
  async (page) => {
    const prefix = `${addressOf("n9")}/32`;
    demo.cli("mode", "proactive", "--destination", prefix);
    await open(page, "/destinations");
    await button(table(page, "destinations"), prefix).click();
    await row(page, "its-switches", "proactive", "by an operator").waitFor();
    await page
      .getByRole("img", { name: "Its signalling over time" })
      .waitFor({ timeout: 5 * PATIENCE_MS });
    await assertSound(page);

    const line = table(page, "destinations").locator("tr", { hasText: prefix }).first();
    await until(async () => {
      const listed = JSON.parse(demo.cli("top", "--json")).find((it) => it.node === "n9");
      const { bytes_per_second: bytes, estimated } = listed.usage;
      return (
        (await line.locator("td").nth(4).innerText()) === `${estimated ? "≈ " : ""}${bytes} B/s`
      );
    });
    await button(page.getByRole("group", { name: `Mode of ${prefix}` }), "On demand").click();
    await page.locator("#toast", { hasText: `${prefix}: now on-demand.` }).waitFor();
    assert.equal(modeOf("n9"), "on-demand");
    demo.cli("mode", "inherit", "--destination", prefix);
  },
);

scenario("several nodes switch at once", "operator", async (page) => {
  await open(page, "/nodes");
  for (const name of ["n4", "n7"]) await page.getByLabel(`Select ${name}`).check();
  await button(page, "Make proactive").click();
  await page.locator("#toast", { hasText: "2 nodes: now proactive." }).waitFor();
  assert.deepEqual(["n4", "n7"].map(modeOf), ["proactive", "proactive"]);
  await button(page, "Make on demand").click();
  await page.locator("#toast", { hasText: "2 nodes: now on-demand." }).waitFor();
  assert.deepEqual(["n4", "n7"].map(modeOf), ["on-demand", "on-demand"]);
});

scenario("a path goes round a cut link, which turns stale", "operator", async (page) => {
  await open(page, "/paths");
  await pick(page, "To", "n0");
  await pick(page, "From", "n2");
  const paths = async () =>
    (await page.locator(".paths li").allInnerTexts()).map((it) => it.trim());
  await until(async () => (await paths()).includes("n2 → n1 → n0"));

  await open(page, "/topology?node=n1&to=n2&links.filter=n2");
  const panel = page.getByRole("complementary", { name: "Selection" });
  await button(panel, "Cut n1 – n2").first().click();
  await page.getByRole("application", { name: "17 links, 1 stale" }).waitFor();
  await row(page, "links", "n1", "n2")
    .getByText(/stale \d+ s/)
    .waitFor();

  await page.goBack();
  const goesRound = (path) => path.startsWith("n2 → n6 → n5 →") && path.endsWith("n0");
  await until(async () => (await paths()).some(goesRound));
  await page.goForward();
  await button(panel, "Mend n1 – n2").first().click();
  await page.getByRole("application", { name: "0 stale" }).waitFor();
});

scenario("a flow shows on its link", "operator", async (page) => {
  await open(page, "/topology?node=n8&links.filter=n8");
  await pick(page, "Start a flow to", "n9");
  await row(page, "links", "n8", "n9")
    .getByText(/\d\d(\.\d)? kB\/s/)
    .waitFor();
  await button(page, "Stop flow").click();
  await button(page, "Stop flow").waitFor({ state: "detached" });
});

scenario("a change is pending until a stopped node is back", "operator", async (page) => {
  await open(page, "/topology?node=n3");
  const panel = page.getByRole("complementary", { name: "Selection" });
  await button(panel, "Stop node n3").click();
  await panel.getByText(/offline, not heard for \d+ (s|min)/).waitFor();
  await button(panel, "Proactive").click();
  await page.locator("#toast", { hasText: "pending for n3" }).waitFor();
  await panel.getByText("pending").waitFor();
  await assertAccessible(page);
  await button(panel, "Start node n3").click();
  await panel.getByText("pending").waitFor({ state: "detached" });
  assert.equal(modeOf("n3"), "proactive");
});

scenario("a viewer is offered no change, and is refused any", "viewer", async (page) => {
  // Or the controller might switch it meanwhile.
  demo.cli("mode", "on-demand", "--node", "n5");
  for (const path of [...VIEWS, "/node?name=n5", "/topology?node=n5", "/paths?from=n5&to=n0"]) {
    await open(page, path);
    await assertSound(page);
    const offers = /^(Auto|Proactive|Make|Set|Remove|Revoke|Push|Ping|Cut|Start|Stop)\b/;
    const buttons = page.locator("button:not(th *)").filter({ hasText: offers });
    assert.deepEqual(await buttons.allInnerTexts(), [], path);
  }
  const attempts = [
    ["PUT", "/api/v1/mode", { node: "n5", mode: "proactive" }],
    ["POST", "/api/v1/changes", { nodes: ["n5"], set_labels: { a: "b" } }],
    ["POST", "/api/v1/keys", { name: "me", role: "admin" }],
    ["DELETE", "/api/v1/nodes?name=n5"],
    ["POST", "/demo", { stop_node: "n5" }],
  ];
  for (const [method, path, data] of attempts) {
    const headers = { origin: new URL(page.url()).origin };
    const response = await page.request.fetch(path, { method, data, headers });
    assert.equal(response.status(), 403, path);
    assert.match((await response.json()).error, /operator|admin/);
  }
  assert.equal(modeOf("n5"), "on-demand");
});

scenario("a table's order and filter are in its URL and its export", "viewer", async (page) => {
  await open(page, "/nodes");
  await page.getByLabel("Filter nodes").fill("n1");
  await button(table(page, "nodes"), "Name").click();
  await page.reload();
  await live(page);
  assert.deepEqual(await page.locator("td.name").allInnerTexts(), ["n11", "n10", "n1"]);
  const names = (await exported(page, "nodes")).map((line) => line.split(",")[0]);
  assert.deepEqual(names, ["Name", "n11", "n10", "n1"]);
});

scenario("keys alone find a node, move the graph and switch a mode", "operator", async (page) => {
  const tabTo = (target) =>
    until(async () => {
      await page.keyboard.press("Tab");
      return target.evaluate((it) => it === document.activeElement);
    });
  await tabTo(page.getByRole("link", { name: "Explore" }));
  await page.keyboard.press("Enter");
  await tabTo(page.getByRole("combobox", { name: "Find" }));
  await page.keyboard.type(`${addressOf("n10")}\n`);
  await tabTo(page.getByRole("application"));
  const isBlank = () =>
    page.locator(".picture canvas").evaluate((canvas) => {
      const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
      return !data.some(Boolean);
    });
  for (let presses = 0; presses < 20; presses++) await page.keyboard.press("ArrowLeft");
  await until(isBlank);
  await page.keyboard.press("0");
  await until(async () => !(await isBlank()));
  await tabTo(button(page, "Proactive"));
  await page.keyboard.press("Space");
  await until(() => modeOf("n10") === "proactive");
});

scenario("coordinates place nodes, with north at the top", "operator", async (page) => {
  const places = { n1: [50.9, 6], n2: [50.1, 6], n5: [50.5, 5.9], n6: [50.5, 6.1] };
  for (let node = 0; node < 12; node++) {
    const [latitude, longitude] = places[`n${node}`] ?? [50.3 + node / 30, 6];
    demo.cli(
      "node",
      "label",
      `latitude=${latitude}`,
      `longitude=${longitude}`,
      "--node",
      `n${node}`,
    );
  }
  const margin = 52;
  for (const [name, isNorth] of Object.entries({ n1: true, n2: false })) {
    // Anew, since a selection may move the view.
    await open(page, "/topology");
    await drawn(page);
    const picture = page.getByRole("application");
    const { width, height } = await picture.boundingBox();
    await picture.click({ position: { x: width / 2, y: isNorth ? margin : height - margin } });
    await page.getByRole("heading", { name, exact: true }).waitFor();
  }
});

const LOOKS = { light: {}, dark: { colorScheme: "dark" }, phone: PHONE };
for (const [look, options] of Object.entries(LOOKS)) {
  const visitAll = async (page) => {
    for (const path of [...VIEWS, "/node?name=n0", "/paths?from=n11&to=n0", "/events?show=audit"]) {
      await open(page, path);
      await assertSound(page);
      await assertAccessible(page);
    }
  };
  scenario(`every view is sound and accessible: ${look}`, "admin", visitAll, options);
}
