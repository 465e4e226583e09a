// Joins the markup, the styles, both scripts and the WebAssembly into target/dist/fsdive.html.
// `.ci/page` runs this after it has built the WebAssembly. With --tests, bundles those instead.

import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { buildSync } from "esbuild";

const TARGET = "../../target";
const MOST_BYTES = 8_000_000;

function bundle(entry, options = {}) {
  const built = buildSync({
    entryPoints: [entry],
    bundle: true,
    minify: true,
    write: false,
    target: ["chrome111", "firefox115", "safari16.4"],
    ...options,
  });
  return built.outputFiles[0].text;
}

function buildPage() {
  const worker = bundle("worker/main.ts", {
    alias: { "fsdive-wasm": `${TARGET}/page/fsdive.js`, stopping: "./worker/stopping.ts" },
  });
  const wasm = gzipSync(readFileSync(`${TARGET}/page/fsdive_bg.wasm`), { level: 9 });
  const parts = {
    STYLES: `<style>${bundle("page/styles/all.css")}</style>`,
    PROGRAM: `<script type="text/plain" id="program">${wasm.toString("base64")}</script>`,
    SCRIPT: `<script>${bundle("page/main.ts", { define: { WORKER: JSON.stringify(worker) } })}</script>`,
  };
  const markup = readFileSync("page/index.html", "utf8");
  const page = markup.replace(/<!-- (STYLES|PROGRAM|SCRIPT) -->/g, (_, name) => parts[name]);

  const size = Buffer.byteLength(page);
  if (size > MOST_BYTES) {
    throw new Error(`the page has ${size} bytes, and may have ${MOST_BYTES}`);
  }
  mkdirSync(`${TARGET}/dist`, { recursive: true });
  writeFileSync(`${TARGET}/dist/fsdive.html`, page);
  console.log(`made target/dist/fsdive.html, ${(size / 1e6).toFixed(1)} MB`);
}

function buildTests() {
  const names = readdirSync("tests").filter((name) => /(test|bench)\.ts$/.test(name));
  buildSync({
    entryPoints: names.map((name) => `tests/${name}`),
    bundle: true,
    platform: "node",
    format: "esm",
    packages: "external",
    outdir: "node_modules/.tests",
    outExtension: { ".js": ".mjs" },
  });
}

if (process.argv.includes("--tests")) {
  buildTests();
} else {
  buildPage();
}
