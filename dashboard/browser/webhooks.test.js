// Each form of webhook, against a mock that holds it to what its service documents.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { after, test } from "node:test";
import { assertAccessible } from "./checks.js";
import {
  button,
  cliOf,
  launch,
  missingProgram,
  open,
  signIn,
  start,
  temporaryFolder,
} from "./rig.js";
import { card, toast } from "./stage.js";

const isJson = (headers) => assert.equal(headers["content-type"], "application/json");

/** Each throws at a post that its service would refuse, and returns the status of one that it takes. */
const SERVICES = {
  "/slack": (headers, body) => {
    isJson(headers);
    assert.match(JSON.parse(body).text, /^[^<>]{1,40000}$/);
    return 200;
  },
  "/discord": (headers, body) => {
    isJson(headers);
    assert.match(JSON.parse(body).content, /^.{1,2000}$/);
    assert.deepEqual(JSON.parse(body).allowed_mentions, { parse: [] });
    return 204;
  },
  "/ntfy": (headers, body) => {
    assert.ok(body.length > 0 && Buffer.byteLength(body) <= 4096);
    assert.match(headers.priority, /^(min|low|default|high|max|urgent|[1-5])$/);
    assert.match(`${headers.title}${headers.tags}${headers.click}`, /^[ -~]+$/);
    assert.equal(headers.authorization, `Basic ${btoa("ann:secret")}`);
    return 200;
  },
  "/api/v2/alerts": (headers, body) => {
    isJson(headers);
    const [{ labels, annotations, startsAt, endsAt }] = JSON.parse(body);
    assert.ok(labels.alertname && Date.parse(startsAt) < Date.parse(endsAt));
    for (const [name, value] of Object.entries({ ...labels, ...annotations }))
      assert.match(`${name} ${typeof value}`, /^[a-z_]\w* string$/i);
    return 200;
  },
};

async function answer(request, response) {
  const body = await text(request);
  try {
    assert.equal(request.method, "POST");
    response.writeHead(SERVICES[request.url](request.headers, body)).end();
  } catch {
    response.writeHead(400).end("invalid_payload");
  }
}

async function portOf(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  after(() => server.close());
  return server.address().port;
}

test("each form passes its mock, one over https, and a failing webhook is shown", {
  skip: missingProgram(),
}, async () => {
  const folder = temporaryFolder();
  const [key, cert, state] = ["key.pem", "cert.pem", "state"].map((name) => join(folder, name));
  const extensions = ["subjectAltName=IP:127.0.0.1", "basicConstraints=CA:FALSE"].flatMap((it) => [
    "-addext",
    it,
  ]);
  execFileSync(
    "openssl",
    [
      "req",
      "-x509",
      "-nodes",
      "-newkey",
      "rsa:2048",
      "-subj",
      "/CN=mock",
      "-keyout",
      key,
      "-out",
      cert,
      ...extensions,
    ],
    { stdio: "pipe" },
  );
  const plain = `127.0.0.1:${await portOf(http.createServer(answer))}`;
  const secure = `127.0.0.1:${await portOf(https.createServer({ key: readFileSync(key), cert: readFileSync(cert) }, answer))}`;
  process.env.SSL_CERT_FILE = cert;
  const webhooks = [
    `slack=http://${plain}/slack`,
    `discord=https://${secure}/discord`,
    `ntfy=http://ann:secret@${plain}/ntfy`,
    `alertmanager=http://${plain}`,
    `http://${plain}/discord`,
  ];
  const listen = [
    "--grpc-listen",
    "127.0.0.1:0",
    "--http-listen",
    "127.0.0.1:0",
    "--state-dir",
    state,
  ];
  const controller = await start(
    ["controller", ...listen, ...webhooks.flatMap((it) => ["--webhook", it])],
    /the dashboard is at/,
  );
  after(controller.stop);
  const browser = await launch();
  after(() => browser.close());

  const page = await signIn(browser, cliOf(state), "operator");
  await open(page, "/events");
  for (const number of [1, 2, 3, 4]) {
    await button(page, `Test webhook ${number}`).click();
    await toast(page, `Webhook ${number} took the test.`);
  }
  await button(page, "Test webhook 5").click();
  await toast(page, "it answered 400 Bad Request: invalid_payload");
  await card(page, "Webhooks").getByText("failing", { exact: true }).waitFor();
  assert.doesNotMatch(await page.content(), /secret/);
  assert.match(cliOf(state)("webhook", "list"), /5 +json +127.0.0.1 +0 +failing since/);
  await assertAccessible(page);
});
