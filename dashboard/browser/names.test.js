// Names and labels that could pass for markup, a formula or an escape sequence.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { assertSound, exported, PHONE } from "./checks.js";
import {
  button,
  launch,
  missingProgram,
  open,
  signIn,
  startDemo,
  table,
  temporaryFolder,
  VIEWS,
} from "./rig.js";

const MARKUP = `<img src=x onerror="alert(1)">`;
const FORMULA = `=SUM(1,"2")`;
const NAMES = [
  "hub",
  MARKUP,
  FORMULA,
  "語".repeat(63),
  "سطح المدرسة",
  "../?a=%zz#&b",
  "__proto__",
  "W".repeat(63),
];

const skip = missingProgram();
const [demo, browser] = skip
  ? []
  : [await startDemo("--simulate", "--topology", ring()), await launch()];
after(() => Promise.all([browser?.close(), demo?.stop()]));

function ring() {
  const file = join(temporaryFolder(), "ring.json");
  const links = NAMES.map((source, at) => ({ source, target: NAMES.at(at - 1), cost: 1 }));
  writeFileSync(
    file,
    JSON.stringify({ type: "NetworkGraph", nodes: NAMES.map((id) => ({ id })), links }),
  );
  return file;
}

async function label(page, key, value) {
  await page.getByLabel("Label", { exact: true }).fill(key);
  await page.getByLabel("Label's value").fill(value);
  await button(page, "Set label").click();
}

test("a label is shown as text, or refused with the reason", { skip }, async () => {
  const page = await signIn(browser, demo.cli, "operator");
  await open(page, "/node?name=hub");
  for (const text of NAMES.slice(1)) {
    const key = text.replaceAll("=", ":");
    await label(page, key, text);
    await page
      .getByRole("listitem")
      .filter({ hasText: `${key} = ${text}` })
      .waitFor();
    await page.locator("input[name=label]:placeholder-shown").waitFor();
  }
  await assertSound(page);
  for (const [value, reason] of [
    ["\x1b[2Jgone", "has a control character"],
    ["語".repeat(200), "has 200 characters; use at most 63"],
  ]) {
    await label(page, "note", value);
    await page.locator("#toast .bad", { hasText: reason }).waitFor();
    assert.equal(await page.getByLabel("Label's value").inputValue(), value);
  }
  await page.context().close();
});

for (const [look, options] of Object.entries({ desktop: {}, phone: PHONE })) {
  test(`no name breaks a view: ${look}`, { skip }, async () => {
    const page = await signIn(browser, demo.cli, "admin", options);
    const visit = async (path) => {
      await open(page, path);
      await assertSound(page);
      assert.equal(await page.locator("main img").count(), 0, path);
    };
    for (const name of NAMES) {
      await open(page, "/nodes");
      await table(page, "nodes").getByRole("link", { name, exact: true }).click();
      await table(page, "neighbours").waitFor();
      assert.equal(await page.locator("h1 bdi").innerText(), name);
      await button(page, "Proactive").click();
      await page.locator("#toast", { hasText: `${name}: now proactive.` }).waitFor();
      await assertSound(page);
    }
    for (const path of [...VIEWS, "/events?show=audit"]) await visit(path);
    await visit(`/topology?${new URLSearchParams({ node: NAMES[3] })}`);
    await visit(`/paths?${new URLSearchParams({ from: MARKUP, to: NAMES.at(-1) })}`);
    await page.context().close();
  });
}

test("an export keeps each name in its cell, and inert", { skip }, async () => {
  const page = await signIn(browser, demo.cli, "viewer");
  await open(page, "/nodes");
  const lines = (await exported(page, "nodes")).slice(1);
  const cells = [
    `"<img src=x onerror=""alert(1)"">"`,
    `"'=SUM(1,""2"")"`,
    NAMES[0],
    ...NAMES.slice(3),
  ];
  assert.deepEqual(lines.map((line) => line.split(",10.77.")[0]).sort(), cells.sort());
});
