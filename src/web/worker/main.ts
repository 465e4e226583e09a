// The worker, in which the program runs, so that the page never waits for it.

import init, { start } from "fsdive-wasm";
import type { FromWorker, Request, ToWorker } from "../messages";
import { unpack } from "../packing";
import { Files } from "./files";
import { canFetch, pausable, StopSignal } from "./stopping";

const files = new Files();
/** Settles with the function that answers a request, once the program has started. */
let program: Promise<() => unknown> | null = null;
let canFetchTokens = false;
let requestAsJson = "";
let stop = new StopSignal(null);
let panic: string | null = null;

function post(message: FromWorker): void {
  postMessage(message);
}

/** Runs something that may fail, and gives Rust the reason if it does. */
function reasonIfFails(work: () => void): string | undefined {
  try {
    work();
    return undefined;
  } catch (error) {
    if (error instanceof DOMException) {
      return "the browser can no longer read it; if it has changed or moved, drop it again";
    }
    return `the browser has no memory for that (${String(error)})`;
  }
}

/** What `outside.rs` calls. */
const outside = {
  readFile: (file: number, offset: number, buffer: Uint8Array) =>
    reasonIfFails(() => files.read(file, offset, buffer)),
  newFile: () => files.begin(),
  appendToFile: (file: number, zeros: number, bytes: Uint8Array) =>
    reasonIfFails(() => files.append(file, zeros, bytes)),
  forgetFile: (file: number) => files.forget(file),
  sendFile: (file: number, path: string, name: string, isDownload: boolean) =>
    post({ kind: "file", path, name, blob: files.blob(file), isDownload }),
  post: (event: string) => post(JSON.parse(event)),
  takeRequest: () => requestAsJson,
  mustPause: () => stop.mustPause(),
  wantsToStop: () => stop.take(),
  fillRandom: (bytes: Uint8Array) =>
    bytes.set(crypto.getRandomValues(new Uint8Array(bytes.length))),
  notePanic: (message: string) => {
    panic = message;
  },
};
Object.assign(globalThis, { outside });

async function load(packed: string, epoch: number | null): Promise<() => unknown> {
  const headers = { "Content-Type": "application/wasm" };
  const { answer } = await init({ module_or_path: new Response(unpack(packed), { headers }) });
  start(epoch);
  return pausable(answer);
}

/** A request as Rust takes it, with numbers in place of blobs. */
function toJson(request: Request): string {
  if (request.kind !== "add") {
    return JSON.stringify(request, (_, value) =>
      // Half of a surrogate pair is not text.
      typeof value === "string" ? value.replace(/\p{Surrogate}/gu, "\ufffd") : value,
    );
  }
  const numbered = request.files.map(({ name, blob }) => ({
    name: name.replace(/\p{Surrogate}/gu, "\ufffd"),
    file: blob && files.add(blob),
    size: blob?.size ?? 0,
    modified: blob instanceof File ? blob.lastModified : Date.now(),
  }));
  return JSON.stringify({ ...request, files: numbered });
}

async function answer(request: Request, token: string): Promise<void> {
  stop = new StopSignal(canFetchTokens ? token : null);
  try {
    requestAsJson = toJson(request);
    await (await program)?.();
    files.readAheadWhileIdle();
  } catch (error) {
    // Rust tells of every panic. It stops without a word only if it has run out of memory.
    const isOutOfMemory =
      error instanceof WebAssembly.RuntimeError && /unreachable/.test(error.message);
    post({ kind: "crash", why: panic ?? (isOutOfMemory ? "it ran out of memory" : String(error)) });
  }
}

addEventListener("message", ({ data }: MessageEvent<ToWorker>) => {
  if (data.kind === "start") {
    program = load(data.program, data.epoch);
    canFetchTokens = canFetch(data.probe);
  } else if (data.kind === "stop") {
    stop.isRaised = true;
  } else {
    void answer(data.request, data.token);
  }
});
