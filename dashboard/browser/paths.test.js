// What Paths says where a route does not lead to its destination.

import assert from "node:assert/strict";
import { open, table } from "./rig.js";
import { editStream, meddle, stage } from "./stage.js";

const { scenario } = await stage();

const panel = (page) => page.getByRole("complementary", { name: "Paths" });

scenario("a path ends at a link that is down, though a route leads over it", async (page) => {
  // A cut link would do only if its route were not repaired first.
  await editStream(page, (news) => {
    for (const link of news.links ?? []) if (link.ends.join() === "n0,n1") link.up = false;
  });
  await open(page, "/paths?from=n1&to=n0");
  await panel(page).locator("li", { hasText: "n1 → n0" }).getByText("link down").waitFor();
  await panel(page).getByRole("heading", { name: "From n1: no whole path" }).waitFor();
  await table(page, "routes").getByText("link down").first().waitFor();
});

scenario("only a node that is online is said to look for a route", async (page) => {
  await meddle(page, { stop_node: "n7" });
  for (const [query, text] of [
    ["from=n7&to=n0", "It is offline, so its routes are not known."],
    ["from=nobody&to=n0", "No node has this name."],
    ["from=n1&to=nobody", "It reports no route there."],
  ]) {
    await open(page, `/paths?${query}`);
    await panel(page).getByText(text).waitFor();
    assert.doesNotMatch(await page.locator("main").innerText(), /will look|is sought/);
  }
});

scenario("a node's address is known before any route leads to it", async (page) => {
  await editStream(page, (news) => Object.assign(news, { successors: [] }));
  await open(page, "/paths?to=10.77.0.4/32");
  await panel(page).getByRole("heading", { name: "To n3" }).waitFor();
});
