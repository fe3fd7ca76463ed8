// Figures and times say what they are, and a filter reads them as they are shown.

import assert from "node:assert/strict";
import { open, table } from "./rig.js";
import { card, editStream, stage } from "./stage.js";

const { scenario } = await stage();

scenario("the table of senders is said to hold a minute", async (page) => {
  await open(page, "/overhead");
  await card(page, "By node").getByText("The table has the last minute").waitFor();
});

scenario("a link's rounded quality is marked, and filtered as shown", async (page) => {
  await editStream(page, (news) => {
    for (const link of news.links ?? []) link.quality = link.ends.join() === "n0,n1" ? 0.85 : 1;
  });
  await open(page, "/topology?node=n0&to=n1");
  await page.getByRole("complementary").getByText("≈ 85%").waitFor();
  await page.getByLabel("Filter links").fill("85%");
  await table(page, "links")
    .getByText(/1 of \d+ rows/)
    .waitFor();
  await table(page, "links").getByRole("cell", { name: "≈ 85%" }).waitFor();
});

async function openOldLog(page) {
  const time = Date.parse("2020-03-05T11:22:33Z") / 1000;
  const events = [{ id: 1, time, kind: "old", actor: "", nodes: [], text: "long ago" }];
  await page.route("**/api/v1/log?*", (route) => route.fulfill({ json: { events } }));
  await open(page, "/events?log.kind=old");
}
const TOKYO = { timezoneId: "Asia/Tokyo", locale: "en-GB" };

scenario(
  "a line from another year keeps its time of day",
  async (page) => {
    await openOldLog(page);
    const time = await table(page, "log").getByRole("cell").first().innerText();
    assert.equal(time, "5 Mar 2020, 20:22:33");
  },
  TOKYO,
);

scenario(
  "the filter matches the time that is shown, and not UTC",
  async (page) => {
    await openOldLog(page);
    await page.getByLabel("Filter log").fill("11:22");
    await page.getByText("Nothing matches.").waitFor();
    await page.getByLabel("Filter log").fill("Mar 20:22");
    await table(page, "log").getByText("long ago").waitFor();
  },
  TOKYO,
);

scenario(
  "a multicast group shows its listeners, its losses and an estimated cost",
  async (page) => {
    await editStream(page, (news) => {
      const figures = { packets_per_second: 10, bytes_per_second: 900, packets_limited: 7 };
      const nodes = { listeners: ["n1", "n3"], senders: ["n2"] };
      news.groups = [{ group: "239.2.3.1", flooded: false, ...nodes, ...figures }];
    });
    await open(page, "/destinations");
    const row = table(page, "groups").getByRole("row", { name: /239\.2\.3\.1 7 over the limit/ });
    await row.getByRole("link", { name: "n3" }).waitFor();
    await row.getByRole("cell", { name: /≈ 900/ }).waitFor();
  },
);
