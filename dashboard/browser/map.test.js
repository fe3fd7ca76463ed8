// The street map, from a file and from a server, and nodes placed on it.

import assert from "node:assert/strict";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { after, test } from "node:test";
import { pinTo } from "../assets/js/graph/anchors.js";
import { placeLabels } from "../assets/js/graph/labels.js";
import { assertAccessible, assertSound, PHONE, pixelsOf } from "./checks.js";
import {
  button,
  drawn,
  open,
  pick,
  signIn,
  startDemo,
  temporaryFolder,
  until,
  watchLoad,
} from "./rig.js";
import { stage, toast } from "./stage.js";
import { CENTRE, pmtiles, vectorTile } from "./tiles.js";

const file = join(temporaryFolder(), "village.pmtiles");
writeFileSync(file, pmtiles());
const { demo, browser, scenario } = await stage({ options: ["--street-map", file] });

const hasWater = (page) => until(async () => (await pixelsOf(page, "map-water")) > 500);
const placeOf = (name) =>
  JSON.parse(demo.cli("nodes", "--json")).find((it) => it.name === name).labels;

scenario(
  "a file's map is loaded only when it is used, in ranges and from nowhere else",
  async (page) => {
    const load = watchLoad(page);
    await open(page, "/topology?place=links");
    await drawn(page);
    const asked = (text) => load.requests.filter((it) => it.url().includes(text));
    assert.deepEqual([...asked("tiles"), ...asked("/streets/")], []);
    await button(page, "Map").click();
    await hasWater(page);
    await page.getByText("© The village surveyor", { exact: true }).waitFor();
    assert.ok(asked(".pmtiles").length > 0 && asked(".pmtiles").every((it) => it.headers().range));
    assert.equal(new Set(load.requests.map((it) => new URL(it.url()).origin)).size, 1);
    const policy = (await page.request.get("/")).headers()["content-security-policy"];
    assert.doesNotMatch(policy, /unsafe|http|blob:|data:/);
    assert.equal((await fetch(new URL("/map.pmtiles", page.url()))).status, 401);
    await assertAccessible(page);
    await page.emulateMedia({ colorScheme: "dark" });
    await hasWater(page);
  },
);

scenario("a node that is dragged gets the coordinates of where it is dropped", async (page) => {
  demo.cli(
    "node",
    "label",
    `latitude=${CENTRE.latitude}`,
    `longitude=${CENTRE.longitude}`,
    "--node",
    "n0",
  );
  await open(page, "/topology");
  await page.getByText("7 nodes with no coordinates").waitFor();
  await drawn(page);
  const picture = page.locator(".picture");
  // The picture names the node under the pointer.
  const find = (name) =>
    picture.evaluate((holder, name) => {
      const { left, top, right, bottom } = holder.getBoundingClientRect();
      const hits = [];
      for (let x = left; x < right; x += 4) {
        for (let y = top; y < bottom; y += 4) {
          holder.dispatchEvent(new MouseEvent("mousemove", { clientX: x, clientY: y }));
          if (holder.title === name) hits.push([x, y]);
        }
      }
      return [0, 1].map((axis) => hits.reduce((sum, it) => sum + it[axis], 0) / hits.length);
    }, name);
  await button(page, "Move nodes").click();
  const [home, from] = [await find("n0"), await find("n7")];
  await page.mouse.move(...from);
  await page.mouse.down();
  await page.mouse.move(home[0] + 300, home[1], { steps: 5 });
  await page.mouse.up();
  await toast(page, "n7: placed at");
  const { latitude, longitude } = placeOf("n7");
  assert.ok(
    Math.abs(latitude - CENTRE.latitude) < 1e-4 && longitude - CENTRE.longitude > 1e-3,
    `${latitude} ${longitude}`,
  );
  await page.getByText("6 nodes with no coordinates").waitFor();
  await pick(page, "Find", "n7");
  await assertSound(page);
});

scenario(
  "a phone shows the map",
  async (page) => {
    await open(page, "/topology");
    await hasWater(page);
    await assertSound(page);
  },
  PHONE,
);

/** One blue pixel. */
const PNG = Buffer.from(
  "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAIAAACQd1PeAAAADElEQVR4nGNgYPgPAAEDAQAIicLsAAAAAElFTkSuQmCC",
  "base64",
);

for (const [type, body] of Object.entries({ mvt: vectorTile(), png: PNG })) {
  test(`a server's ${type} tiles are drawn, and only its origin joins the policy`, {
    skip: !browser,
  }, async () => {
    const paths = [];
    const server = createServer((request, response) => {
      paths.push(request.url);
      response.writeHead(200, { "access-control-allow-origin": "*" }).end(body);
    }).listen(0, "127.0.0.1");
    await once(server, "listening");
    after(() => server.close());
    const origin = `http://127.0.0.1:${server.address().port}`;
    const other = await startDemo(
      "--nodes",
      "8",
      "--simulate",
      "--street-map",
      `${origin}/{z}/{x}/{y}.${type}`,
    );
    try {
      const page = await signIn(browser, other.cli, "viewer");
      await drawn(page);
      assert.deepEqual(paths, []);
      await open(page, "/topology");
      await until(() => paths.length > 0);
      if (type === "mvt") await hasWater(page);
      // A canvas with another origin's picture on it cannot be read.
      const isTainted = (error) => error.message.includes("tainted");
      if (type === "png")
        await until(() => pixelsOf(page, "map-land").then(() => false, isTainted));
      assert.match(paths[0], /^\/\d+\/\d+\/\d+\.\w+$/);
      assert.equal(await button(page, "Move nodes").count(), 0);
      const policy = (await page.request.get("/")).headers()["content-security-policy"];
      assert.deepEqual(policy.match(/[\w-]+ 'self' http[^;]*/g), [
        `${type === "png" ? "img" : "connect"}-src 'self' ${origin}`,
      ]);
      await assertSound(page);
      await page.context().close();
    } finally {
      await other.stop();
    }
  });
}

test("two placed nodes among twelve stay in their places and make no link cross another", () => {
  const names = Array.from({ length: 12 }, (_, at) => `n${at}`);
  const plan = new Map(names.map((name, at) => [name, { x: at % 4, y: Math.floor(at / 4) }]));
  const links = names.flatMap((name, at) =>
    [at % 4 < 3 && at + 1, at < 8 && at + 4]
      .filter(Boolean)
      .map((it) => ({ ends: [name, names[it]] })),
  );
  const side = (a, b, c) =>
    Math.sign(Math.round(1e6 * ((b.x - a.x) * (c.y - a.y) - (b.y - a.y) * (c.x - a.x))));
  const cross = ([a, b], [c, d]) =>
    side(a, b, c) * side(a, b, d) < 0 && side(c, d, a) * side(c, d, b) < 0;
  for (const [a, b] of names.flatMap((a) => names.filter((b) => a < b).map((b) => [a, b]))) {
    const anchors = new Map([
      [a, { x: 5, y: 1 }],
      [b, { x: 3, y: -2 }],
    ]);
    const places = pinTo(plan, anchors, links);
    const lines = links.map(({ ends }) => ends.map((it) => places.get(it)));
    assert.deepEqual([places.get(a), places.get(b)], [...anchors.values()]);
    assert.ok(!lines.some((one) => lines.some((other) => cross(one, other))), `${a} and ${b}`);
  }
});

test("among two thousand nodes no label lies on a node or another label", () => {
  const nodes = Array.from({ length: 2000 }, (_, at) => ({
    x: 9 * Math.sqrt(at) * Math.cos(at) * (at % 7 ? 1 : 2),
    y: 9 * Math.sqrt(at) * Math.sin(at),
    width: 6,
    height: 6,
  }));
  const labels = placeLabels(
    nodes.map((it, at) => ({ ...it, width: 50, height: 14, gap: 6, rank: at % 3 })),
    nodes,
  );
  const overlap = (a, b) =>
    a !== b &&
    2 * Math.abs(a.x - b.x) < a.width + b.width &&
    2 * Math.abs(a.y - b.y) < a.height + b.height;
  assert.ok(labels.length > 50, `${labels.length}`);
  assert.ok(!labels.some((label) => [...nodes, ...labels].some((it) => overlap(label, it))));
});
