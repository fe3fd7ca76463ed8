// One demo and one browser for a file of tests, and ways to put a page in a rare state.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { lacking, launch, missingProgram, signIn, startDemo } from "./rig.js";

/** The demo is a grid of eight nodes. They are simulated, unless `real` is set. `options` are its further flags. */
export async function stage({ real = false, options = [] } = {}) {
  const args = ["--nodes", "8", ...options, ...(real ? [] : ["--simulate"])];
  const demo = missingProgram() ? null : await startDemo(...args);
  after(() => demo?.stop());
  const skip = missingProgram() || (real && lacking(demo.simulated));
  const browser = skip ? null : await launch();
  after(() => browser?.close());

  /** Runs `story` as an admin, in a browser of its own. No script may throw. */
  const scenario = (title, story, options) =>
    test(title, { skip }, async (context) => {
      const page = await signIn(browser, demo.cli, "admin", options);
      context.after(() => page.context().close());
      await story(page, context);
      const isRequest = (fault) => fault.startsWith("Failed to load resource");
      assert.deepEqual(
        page.faults.filter((fault) => !isRequest(fault)),
        [],
      );
    });
  return { demo, browser, scenario };
}

/** From the next load on, `edit` may change each event of the live stream. It runs in the page. */
export function editStream(page, edit) {
  const install = (edit) => {
    const { set } = Object.getOwnPropertyDescriptor(EventSource.prototype, "onmessage");
    Object.defineProperty(EventSource.prototype, "onmessage", {
      set(handle) {
        set.call(this, ({ data }) => {
          const news = JSON.parse(data);
          edit(news);
          handle({ data: JSON.stringify(news) });
        });
      },
    });
  };
  return page.addInitScript(`(${install})(${edit})`);
}

/** Gathers the requests that a page makes from now on to change something. */
export function watchChanges(page) {
  const requests = [];
  page.on("request", (request) => request.method() !== "GET" && requests.push(request));
  return requests;
}

/** Has the demo do something, as its buttons would. */
export async function meddle(page, data) {
  const headers = { origin: new URL(page.url()).origin };
  const response = await page.request.post("/demo", { data, headers });
  assert.ok(response.ok(), await response.text());
}

export function toast(page, text) {
  return page.locator("#toast", { hasText: text }).waitFor();
}

export function card(page, title) {
  const has = page.getByRole("heading", { name: title, exact: true });
  return page.locator("section.card", { has });
}
