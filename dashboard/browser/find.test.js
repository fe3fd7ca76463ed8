// The boxes that find a node.

import assert from "node:assert/strict";
import { open, pick } from "./rig.js";
import { stage } from "./stage.js";

const { demo, scenario } = await stage();

scenario("a name comes before an address, and a whole label is found", async (page) => {
  demo.cli("node", "label", "site=harbour", "--node", "n6");
  await open(page, "/topology");
  const sought = [
    ["5", "n5"],
    ["site=harbour", "n6"],
    ["10.77.0.5", "n4"],
    ["harb", "n6"],
  ];
  for (const [text, name] of sought) {
    await pick(page, "Find", text);
    await page.getByRole("heading", { name, exact: true }).waitFor();
  }
});

scenario("a name that is left with Tab is taken, or said to be unknown", async (page) => {
  await open(page, "/paths");
  await page.getByRole("combobox", { name: "From" }).focus();
  for (const name of ["n2", "n0"]) {
    await page.keyboard.type(name);
    await page.keyboard.press("Tab");
  }
  await page.getByRole("heading", { name: "From n2" }).waitFor();
  const to = page.getByRole("combobox", { name: "To" });
  await to.fill("nobody");
  await to.press("Tab");
  await page.getByRole("alert").getByText("No node matches that.").waitFor();
  assert.equal(new URL(page.url()).search, "?from=n2&to=n0");
});
