// Finds in the pages what cli/tests/real/outages.rs has staged. That test runs it, with a link that
// signs in, and the start and the end of the bad minute. With SCREENSHOTS set, it saves each page there.

import assert from "node:assert/strict";
import { assertAccessible, assertSound, exported, PHONE } from "./checks.js";
import { button, drawn, launch, live, newPage, open, pick, table } from "./rig.js";

const [link, first, mended] = process.argv.slice(2);
const browser = await launch();
const page = await newPage(browser, { baseURL: new URL(link).origin });
await page.goto(link);
await live(page);

const line = (name, text) => table(page, name).getByRole("row").filter({ hasText: text }).first();

async function check(name) {
  await assertSound(page);
  await assertAccessible(page);
  const size = page.viewportSize();
  const looks = { light: size, dark: size, phone: PHONE.viewport };
  for (const [look, viewport] of Object.entries(looks)) {
    await page.emulateMedia({ colorScheme: look === "dark" ? "dark" : "light" });
    await page.setViewportSize(viewport);
    await page.evaluate(
      () => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done))),
    );
    await assertSound(page);
    await page.evaluate(() => scrollTo(0, 0));
    const folder = process.env.SCREENSHOTS;
    if (folder) await page.screenshot({ path: `${folder}/${name}-${look}.png`, fullPage: true });
  }
  await page.setViewportSize(size);
}

await open(page, "/topology");
await table(page, "weak-points").getByRole("button", { name: "the node n1" }).click();
await page.getByText("2 nodes would lose every gateway: n0, n2").waitFor();
await page.getByText("3 nodes would lose the controller: n2, n3, n4").waitFor();
await check("weak-points");

await line("link-history", "n1 – n2").getByRole("link", { name: "n1 – n2" }).click();
await page.getByRole("img", { name: "Quality over time" }).waitFor();
const steps = (await exported(page, "steps")).slice(1).map((it) => it.split(","));
const during = steps.filter(
  ([from]) => Date.parse(from) / 1000 > first - 60 && Date.parse(from) / 1000 < mended,
);
assert.ok(
  during.some(([, worst, mean]) => worst < 0.5 && mean < 0.8),
  `${steps.join("\n")}`,
);
await line("log", "the link between n1 and n2").waitFor();
await check("link");

await open(page, "/topology");
const middle = new Date((Number(first) + 30) * 1000);
await page
  .getByLabel("As at")
  .fill(new Date(middle - middle.getTimezoneOffset() * 60_000).toISOString().slice(0, 16));
await page.getByText("This is not live.").waitFor();
await drawn(page);
await page
  .locator(".facts div", { hasText: "With no uplink" })
  .getByRole("link", { name: "n3" })
  .waitFor();
await page.getByLabel("Kind").selectOption("alert-opened");
await line("log", "the gateway n3 has lost its uplink").waitFor();
await check("past");
await button(page, "Now").click();
await table(page, "weak-points").waitFor();

await open(page, "/node?name=n2");
await line("log", "its agent had crashed").waitFor();
await line("states", "offline").waitFor();
await check("node");

await open(page, "/events");
await pick(page, "Node", "n4");
await page.getByLabel("Kind").selectOption("node-online");
await line("log", "it had been cut off behind the link between n1 and n4").waitFor();
assert.ok((await exported(page, "log")).slice(1).every((it) => /node-online.*n4/.test(it)));
await check("events");

await open(page, "/");
await page.getByRole("link", { name: /Gateways working\s+2 of 2/ }).waitFor();
await check("overview");
await browser.close();
