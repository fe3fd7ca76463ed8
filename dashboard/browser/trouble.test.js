// What the page says when the controller refuses, or does not answer.

import assert from "node:assert/strict";
import { button, live, newPage, open } from "./rig.js";
import { stage, toast } from "./stage.js";

const { browser, scenario } = await stage();

const FULL = { status: 507, json: { error: "the controller's disk is full; free some space" } };
const SAID = "controller's disk is full; free some space.";
const STREAM = "**/api/v1/events?*";

const banner = (page, text) => page.getByRole("alert").getByText(text).waitFor();
/** Each view opens a stream of its own. */
const visit = (page, name) => page.getByRole("navigation").getByRole("link", { name }).click();

scenario("a stream that is refused shows the controller's sentence", async (page) => {
  await page.route(STREAM, (route) => route.fulfill(FULL));
  await visit(page, "Events");
  await banner(page, SAID);
  await page.unroute(STREAM);
  await live(page);
});

scenario("a stream that ends without a word is no dead controller", async (page) => {
  await page.route(STREAM, (route) => route.fulfill({ contentType: "text/event-stream" }));
  await visit(page, "Events");
  await banner(page, "The live updates have stopped.");
  await page.route("**/api/v1/log?*", (route) => route.fulfill(FULL));
  await banner(page, SAID);
});

scenario("a refused action shows the sentence, or else the status", async (page) => {
  await open(page, "/access");
  for (const [answer, text] of [
    [FULL, SAID],
    [{ status: 502, body: "<h1>Bad Gateway</h1>" }, "the server answered HTTP 502"],
  ]) {
    await page.route("**/api/v1/tokens", (route) => route.fulfill(answer));
    await button(page, "Make a token").click();
    await toast(page, text);
  }
});

scenario("a refused sign-in shows the controller's sentence", async (admin, context) => {
  const page = await newPage(browser);
  context.after(() => page.context().close());
  await page.goto(admin.url());
  await page.route("**/api/v1/session", (route) => route.fulfill(FULL));
  await page.getByLabel("API key").fill("any");
  await button(page, "Sign in").click();
  await banner(page, SAID);
});

scenario("with no answer, Overview makes up no figure", async (page) => {
  await open(page, "/nodes");
  await page.route("**/api/**", (route) => route.abort());
  await visit(page, "Overview");
  await banner(page, "The controller is not answering.");
  const text = await page.locator(".view").innerText();
  assert.doesNotMatch(text, /0 B\/s|mean of 0|Nothing has been sent|two readings/);
});
