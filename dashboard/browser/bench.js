// The graph of a large map: npm run bench -- MAP.json

import { resolve } from "node:path";
import { launch, signIn, startDemo, watchLoad } from "./rig.js";

const [RUNS, DRAG_STEPS, EVENTS] = [5, 120, 30];

const demo = await startDemo(
  "--simulate",
  "--topology",
  resolve(process.env.INIT_CWD ?? "", process.argv[2]),
);
const browser = await launch();
try {
  const rows = [];
  for (let run = 0; run < RUNS; run++) rows.push(await measure());
  console.table(rows);
  console.table(await measureFeed());
} finally {
  await Promise.all([browser.close(), demo.stop()]);
}

/** A browser that is signed in, and has no file and no layout stored. */
async function freshPage() {
  const first = await signIn(browser, demo.cli, "viewer");
  const [cookies, baseURL] = [await first.context().cookies(), new URL(first.url()).origin];
  await first.context().close();
  const viewport = first.viewportSize();
  return browser.newPage({ baseURL, viewport, storageState: { cookies, origins: [] } });
}

async function measure() {
  const page = await freshPage();
  const load = watchLoad(page);
  await page.goto("/topology", { waitUntil: "commit" });
  const drawn = () => document.querySelector(".picture[aria-busy=false]") && performance.now();
  const drawnMs = Math.round(await (await page.waitForFunction(drawn)).jsonValue());
  const bytes = await load.bytes();
  const panning = await frames(page, () => drag(page));
  // The peer: the same gesture on an empty page.
  await page.goto("about:blank");
  const blank = await frames(page, () => drag(page));
  await page.close();
  return {
    "files, kB": Math.round(bytes / 1000),
    "drawn, ms": drawnMs,
    "frames a second": Math.round(panning.rate),
    "of an empty page's": Number((panning.rate / blank.rate).toFixed(2)),
    "longest frame, ms": Math.round(panning.longest),
  };
}

async function drag(page) {
  await page.mouse.move(600, 450);
  await page.mouse.down();
  for (let step = 0; step < DRAG_STEPS; step++) {
    await page.mouse.move(600 + 150 * Math.sin(step / 10), 450 + 100 * Math.sin(step / 7));
  }
  await page.mouse.up();
}

async function frames(page, gesture) {
  const times = await page.evaluateHandle(() => {
    const times = [];
    const note = (time) => times.push(time) && requestAnimationFrame(note);
    requestAnimationFrame(note);
    return times;
  });
  await gesture();
  const all = await times.jsonValue();
  const gaps = all.slice(1).map((time, at) => time - all[at]);
  return { rate: (1000 * gaps.length) / (all.at(-1) - all[0]), longest: Math.max(...gaps) };
}

/** The sizes of the graph's events, before compression. */
async function measureFeed() {
  const page = await freshPage();
  await page.goto("/assets/icon.svg");
  const [first, ...later] = await page.evaluate(
    (count) =>
      new Promise((resolve) => {
        const sizes = [];
        new EventSource("/api/v1/events?sections=nodes,links,alerts").onmessage = ({ data }) =>
          sizes.push(data.length) > count && resolve(sizes);
      }),
    EVENTS,
  );
  const mean = Math.round(later.reduce((sum, size) => sum + size) / later.length);
  return { "first event": first, "later, mean": mean, "later, most": Math.max(...later) };
}
