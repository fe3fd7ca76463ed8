// The real program, and Chromium pointed at it.

import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { chromium } from "playwright-core";

export const ODVR =
  process.env.ODVR ?? fileURLToPath(new URL("../../target/debug/odvr", import.meta.url));
export const PATIENCE_MS = 60_000;
export const VIEWS = [
  "/",
  "/topology",
  "/paths",
  "/destinations",
  "/overhead",
  "/nodes",
  "/events",
  "/access",
];

export function findProgram(...names) {
  const folders = process.env.PATH.split(delimiter);
  return names.flatMap((name) => folders.map((folder) => join(folder, name))).find(existsSync);
}

const CHROMIUM =
  process.env.CHROMIUM ?? findProgram("chromium", "chromium-browser", "google-chrome");

/** A reason to skip, if there is one. Under CI it is a failure. */
export function lacking(reason) {
  if (reason && process.env.CI === "true") throw new Error(reason);
  return reason;
}

export function missingProgram() {
  if (!CHROMIUM) return lacking("Chromium is not installed; install it, or set CHROMIUM");
  return lacking(!existsSync(ODVR) && `${ODVR} is missing; run cargo build, or set ODVR`);
}

export function launch() {
  const args = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
  ];
  return chromium.launch({ executablePath: CHROMIUM, args });
}

/** Runs until its output matches `ready`. */
export async function start(args, ready) {
  const child = spawn(ODVR, args, { stdio: ["ignore", "pipe", "pipe"] });
  const ended = once(child, "close");
  // Each stream is gathered by itself, or a line of one could split a line of the other.
  const texts = ["", ""];
  let output = "";
  await new Promise((resolve, reject) => {
    for (const [index, stream] of [child.stdout, child.stderr].entries()) {
      stream.on("data", (text) => {
        texts[index] += text;
        output = texts.join("\n");
        if (ready.test(output)) resolve();
      });
    }
    ended.then(() => reject(new Error(`odvr ${args[0]} ended:\n${output}`)), reject);
  });
  const stop = () => {
    child.kill("SIGTERM");
    return ended;
  };
  return { output, stop };
}

/** Calls the CLI of a controller that keeps its state there. */
export function cliOf(stateDir) {
  return (...args) =>
    execFileSync(ODVR, [...args, "--state-dir", stateDir], {
      encoding: "utf8",
      stdio: "pipe",
    }).trim();
}

export async function startDemo(...args) {
  const { output, stop } = await start(
    ["demo", "--listen", "127.0.0.1:0", ...args],
    /Ctrl-C stops/,
  );
  const simulated = output.match(/Real agents cannot run here.*/)?.[0];
  const stateDir = output.match(/--state-dir (\S+)/)[1];
  const cliOfAgent = (name) => cliOf(join(stateDir, "..", name));
  return { stop, simulated, stateDir, cli: cliOf(stateDir), cliOfAgent };
}

/** It goes when the process ends. */
export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), "odvr-browser-"));
  process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A new browser profile. `page.faults` gathers what its console complains of. */
export async function newPage(browser, options) {
  const context = await browser.newContext({ viewport: { width: 1360, height: 860 }, ...options });
  context.setDefaultTimeout(PATIENCE_MS);
  const page = await context.newPage();
  page.faults = [];
  page.on("pageerror", (error) => page.faults.push(error.stack));
  page.on("console", (it) => it.type() === "error" && page.faults.push(it.text()));
  return page;
}

export async function signIn(browser, cli, role, options) {
  const link = cli("login", "--role", role);
  const page = await newPage(browser, { baseURL: new URL(link).origin, ...options });
  await page.goto(link);
  await live(page);
  return page;
}

/** Gathers a page's requests from now on. `bytes` is what their answers took on the wire. */
export function watchLoad(page) {
  const requests = [];
  page.context().on("requestfinished", (request) => requests.push(request));
  const bytes = async () => {
    const sizes = await Promise.all(requests.map((request) => request.sizes()));
    return sizes.reduce((sum, it) => sum + it.responseHeadersSize + it.responseBodySize, 0);
  };
  return { requests, bytes };
}

export function live(page) {
  return page.locator("#connection", { hasText: "Live" }).waitFor();
}

export async function open(page, path) {
  await page.goto(path);
  await live(page);
}

export function drawn(page) {
  return page.locator(".picture[aria-busy=false]").waitFor();
}

export function button(within, name) {
  return within.getByRole("button", { name, exact: true });
}

export function table(page, name) {
  return page.locator(`[data-table=${name}]`);
}

export async function pick(page, label, text) {
  const input = page.getByRole("combobox", { name: label, exact: true });
  await input.fill(text);
  await input.press("Enter");
}

export function until(condition) {
  const deadline = Date.now() + PATIENCE_MS;
  const poll = async () => {
    if (await condition()) return;
    if (Date.now() > deadline) throw new Error(`never true: ${condition}`);
    await sleep(100);
    return poll();
  };
  return poll();
}
