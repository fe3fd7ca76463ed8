// Things hold still, and are in sight.

import assert from "node:assert/strict";
import { PHONE } from "./checks.js";
import { open, pick, table } from "./rig.js";
import { card, editStream, meddle, stage } from "./stage.js";

const { demo, scenario } = await stage();

/** Waits until the first such element lies wholly on the screen. */
function inSight(page, selector) {
  return page.waitForFunction((selector) => {
    const box = document.querySelector(selector)?.getBoundingClientRect();
    return box?.width && box.top >= 0 && box.bottom <= innerHeight && box.right <= innerWidth;
  }, selector);
}

for (const [look, options] of Object.entries({ desktop: {}, phone: PHONE })) {
  const tick = async (page) => {
    await open(page, "/nodes");
    const box = page.getByLabel("Select n1");
    const before = await box.boundingBox();
    await box.check();
    await inSight(page, ".bulk");
    assert.deepEqual(await box.boundingBox(), before);
  };
  scenario(`ticking a row moves no row: ${look}`, tick, options);
}

scenario(
  "a phone shows a chosen path",
  async (page) => {
    await open(page, "/paths");
    await pick(page, "To", "n0");
    await pick(page, "From", "n2");
    await inSight(page, ".paths li");
  },
  PHONE,
);

scenario(
  "a phone shows that a change is pending",
  async (page) => {
    await meddle(page, { stop_node: "n7" });
    await open(page, "/nodes");
    await table(page, "nodes").getByText("offline").waitFor();
    demo.cli("mode", "proactive", "--node", "n7");
    const badge = table(page, "nodes").getByText("pending").filter({ visible: true });
    const { x, width } = await badge.boundingBox();
    assert.ok(x + width <= PHONE.viewport.width);
  },
  PHONE,
);

scenario(
  "no part of a popular destination wraps",
  async (page) => {
    await editStream(page, (news) => {
      const figures = { sources: 11, on_demand_cost: 1 };
      const destination = "10.177.100.110/32";
      news.destinations = [{ key: "1", node: "n0", destination, mode: "on-demand", figures }];
    });
    await open(page, "/");
    const line = card(page, "Popular destinations").locator("li", { hasText: "10.177.100.110" });
    await line.waitFor();
    const heights = await line
      .locator("span")
      .evaluateAll((all) => all.map((it) => it.offsetHeight));
    assert.ok(Math.max(...heights) < 25, `${heights}`);
  },
  { viewport: { width: 1280, height: 800 } },
);
