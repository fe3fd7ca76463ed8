// Setting and removing labels.

import assert from "node:assert/strict";
import { button, open, table } from "./rig.js";
import { stage, toast } from "./stage.js";

const { demo, scenario } = await stage();

/** Without the one that the demo gives. */
function labelsOf(name) {
  const nodes = JSON.parse(demo.cli("nodes", "--json"));
  const { simulated: _, ...labels } = nodes.find((it) => it.name === name).labels;
  return labels;
}

async function submit(page, verb, key, value = "") {
  await page.getByLabel("Label", { exact: true }).fill(key);
  await page.getByLabel("Label's value").fill(value);
  await button(page, `${verb} label`).click();
}

scenario("removing a label heeds its value, and names only the nodes that had it", async (page) => {
  demo.cli("node", "label", "site=harbour", "--node", "n1");
  demo.cli("node", "label", "site=hill", "--node", "n2");
  await open(page, "/nodes");
  await page.getByLabel("Select all").check();
  await submit(page, "Remove", "sight");
  await toast(page, "No selected node has the label sight.");
  await submit(page, "Remove", "site", "moor");
  await toast(page, "No selected node has the label site=moor.");
  await submit(page, "Remove", "site", "harbour");
  await toast(page, "n1: label removed.");
  assert.deepEqual(["n1", "n2"].map(labelsOf), [{}, { site: "hill" }]);
  await submit(page, "Remove", "site");
  await toast(page, "n2: label removed.");
});

scenario("key=value in the first field is a key and a value", async (page) => {
  await open(page, "/nodes");
  await page.getByLabel("Select n3").check();
  await submit(page, "Set", "role=relay");
  await toast(page, "n3: labelled.");
  assert.deepEqual(labelsOf("n3"), { role: "relay" });
  await submit(page, "Set", "role", "relay");
  await toast(page, "n3: had that label already.");
  await submit(page, "Set", "role=relay", "leaf");
  await toast(page, "Give the value only once.");
  await table(page, "nodes").getByText("role=relay").waitFor();
  await submit(page, "Remove", "role=relay");
  await toast(page, "n3: label removed.");
  assert.deepEqual(labelsOf("n3"), {});
});
