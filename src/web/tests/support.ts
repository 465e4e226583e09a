// The page in Chromium, and a folder of its own for each file of tests.

import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { type Browser, type BrowserContextOptions, chromium, type Page } from "playwright-core";

export const ROOT = resolve("../..");
export const PAGE = join(ROOT, "target/dist/fsdive.html");
export const FSDIVE = process.env.FSDIVE ?? join(ROOT, "target/debug/fsdive");
export const EPOCH = 1_000_000_000;
export const FOLDER = mkdtempSync(join(tmpdir(), "fsdive-page-"));

const env = { ...process.env, PATH: `${process.env.PATH}:/sbin:/usr/sbin`, fsdive: FSDIVE, ROOT };

/** Runs a script that must succeed, in the folder. In it, `$fsdive` is the terminal's program. */
export function sh(script: string): string {
  return execFileSync("bash", ["-euo", "pipefail", "-c", script], {
    cwd: FOLDER,
    env,
    encoding: "utf8",
    stdio: ["ignore", "pipe", "pipe"],
    maxBuffer: 1 << 28,
  });
}

export function read(name: string): Buffer {
  return readFileSync(join(FOLDER, name));
}

let browser: Promise<Browser> | null = null;

export async function cleanUp(): Promise<void> {
  await (await browser)?.close();
  rmSync(FOLDER, { recursive: true });
}

/** One tab, with the verbs of someone who is using it. */
export class Tab {
  readonly errors: string[] = [];
  readonly downloads: string[] = [];

  private constructor(readonly page: Page) {
    page.on("pageerror", (error) => this.errors.push(error.message));
    page.on("download", (download) => this.downloads.push(download.suggestedFilename()));
  }

  /** `address` is what follows `#`, or else a whole address. */
  static async open(address = "", options: BrowserContextOptions = {}): Promise<Tab> {
    browser ??= chromium.launch({
      executablePath: process.env.CHROMIUM ?? sh("command -v chromium").trim(),
      args: ["--disable-background-networking"],
    });
    const usual = { viewport: { width: 1366, height: 768 }, timezoneId: "America/New_York" };
    const tab = new Tab(await (await browser).newPage({ ...usual, ...options }));
    tab.page.setDefaultTimeout(15_000);
    await tab.page.goto(/^\w+:/.test(address) ? address : `${pathToFileURL(PAGE)}#${address}`);
    await tab.idle();
    return tab;
  }

  /** Fails if a script has thrown, or the worker has crashed. */
  async close(): Promise<void> {
    const crash = (await this.log()).match(/has had to start afresh.*/);
    await this.page.context().close();
    if (crash || this.errors.length > 0) {
      throw new Error([crash, ...this.errors].join("\n"));
    }
  }

  async idle(): Promise<void> {
    const isIdle = () => document.getElementById("log")?.ariaBusy === "false";
    await this.page.waitForFunction(isIdle, null, { polling: 5, timeout: 120_000 });
  }

  get command() {
    return this.page.getByRole("textbox", { name: "Command", exact: true });
  }

  async log(): Promise<string> {
    return (await this.page.getByRole("log").textContent()) ?? "";
  }

  async text(selector: string): Promise<string> {
    return (await this.page.locator(selector).textContent()) ?? "";
  }

  /** Does something, and returns what that has added to the log. */
  async after(act: () => Promise<unknown>): Promise<string> {
    const before = await this.log();
    await act();
    await this.idle();
    const now = await this.log();
    return now.startsWith(before) ? now.slice(before.length) : now;
  }

  async type(text: string): Promise<void> {
    await this.command.fill(text);
    await this.command.press("Enter");
  }

  /** Types a line, and returns what it has printed. */
  async run(text: string): Promise<string> {
    return (await this.after(() => this.type(text))).replace(/.*\n/, "");
  }

  click(name: string): Promise<string> {
    return this.after(() => this.page.getByRole("button", { name, exact: true }).click());
  }

  /** Chooses these files of the folder as the image. */
  choose(...names: string[]): Promise<string> {
    const paths = names.map((name) => resolve(FOLDER, name));
    return this.after(() => this.page.locator("input[type=file]").setInputFiles(paths));
  }

  /** Keeps the file that `act` downloads in the folder, and returns its name. */
  async download(act: () => Promise<unknown>): Promise<string> {
    const [download] = await Promise.all([this.page.waitForEvent("download"), act()]);
    await download.saveAs(join(FOLDER, download.suggestedFilename()));
    return download.suggestedFilename();
  }

  /** Waits until the panel has surveyed and checked the disk, and returns its verdict. */
  async verdict(): Promise<string> {
    await this.page.locator("#verdict", { hasNotText: "checking" }).waitFor();
    return this.text("#verdict");
  }
}

/** The names that the terminal's program lists for this command. */
export function namesFrom(command: string): string[] {
  return sh(`$fsdive --json -c ${command}`)
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line).name);
}
