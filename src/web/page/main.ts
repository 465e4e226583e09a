// Starts the page: connects its buttons, and opens what the address or the handout asks for.

import type { Dropped } from "../messages";
import { Address, fetchNearby } from "./address";
import { App } from "./app";
import { part } from "./dom";
import { listenForFiles } from "./dropping";
import { enclosedHandout, isHandout } from "./handout";
import { closeMenusInTime, fillMenu, offerLooks } from "./header";
import { offerSharing } from "./sharing";

/** No lesson has so many steps. */
const MOST_STEPS = 200;

function connectButtons(app: App): void {
  for (const element of document.querySelectorAll<HTMLElement>("[data-run]")) {
    element.addEventListener("click", () => app.start(element.dataset.run ?? ""));
  }
  for (const element of document.querySelectorAll("[data-close]")) {
    element.addEventListener("click", () => element.closest("dialog")?.close());
  }
  listenForFiles(async (reading, opens) => {
    try {
      const files = await reading;
      const tops = files.filter(({ name }) => !name.includes("/"));
      const canOpen = opens && tops.some(({ blob }) => blob !== null);
      await new Promise((resolve) => app.afterStart(() => resolve(app.add(files, canOpen))));
      if (!canOpen && tops.length > 0) {
        app.log.note(`${tops.length === 1 ? "that is" : "they are"} now under Files, for \`put\``);
      }
    } catch (error) {
      app.log.note(`the browser cannot read what was dropped: ${error}`);
    }
    app.line.focus();
  });
  closeMenusInTime();
  offerSharing(app);
}

/** A name from the address as one word of a command. */
function quoted(name: string): string {
  return /^\w[\w.-]*$/.test(name)
    ? name
    : `"${name.replace(/["\\]/g, "\\$&").replace(/[\r\n]/g, " ")}"`;
}

async function fetchAll(app: App, relatives: string[]): Promise<Dropped[] | null> {
  const files = [];
  for (const relative of relatives) {
    try {
      files.push(await fetchNearby(relative, app.starting.signal));
    } catch (error) {
      app.log.note(
        `${JSON.stringify(relative)} was not fetched: ${error instanceof Error ? error.message : error}`,
      );
      return null;
    }
  }
  return files;
}

/** Opens the disk that the address names. Returns false if what follows must not run. */
async function openDisk(app: App, address: Address): Promise<boolean> {
  const [image, layout] = [address.get("image"), address.get("layout")];
  const wanted = [image, layout, ...address.all("file")].filter(
    (relative) => relative !== undefined,
  );
  const files = await fetchAll(app, wanted);
  if (files && files.length > 0) {
    await app.add(files, false);
  }

  let line = `mount --sample ${quoted(address.get("sample") ?? "ext2")}`;
  if (image !== undefined && files?.[0]) {
    line = `mount -s ${quoted(files[0].name)}`;
    line += layout !== undefined && files[1] ? ` --layout ${quoted(files[1].name)}` : "";
  }
  const reply = await app.enter(line);
  return files !== null && reply?.outcome.kind === "done";
}

async function openHandout(app: App, address: Address): Promise<boolean> {
  const handout = await enclosedHandout();
  if (handout) {
    await app.add(handout.files, false);
    await app.enter(handout.opening);
    if (address.get("run") === undefined && address.get("lesson") === undefined) {
      await app.engine.ask({ kind: "play", text: handout.script });
    }
  }
  return true;
}

async function followAddress(app: App, address: Address): Promise<void> {
  for (const key of address.unknownKeys()) {
    app.log.note(`the address has ${JSON.stringify(key)}, which means nothing to this page`);
  }
  const isEnclosed = isHandout() && (address.get("sample") ?? address.get("image")) === undefined;
  if (!(await (isEnclosed ? openHandout : openDisk)(app, address))) {
    return;
  }

  const lesson = address.get("lesson");
  if (lesson !== undefined) {
    let reply = await app.enter(`lesson ${quoted(lesson)}`);
    const step = Math.min(address.number("step") ?? 1, MOST_STEPS);
    while (
      reply?.question?.kind === "step" &&
      reply.question.number < step &&
      !reply.question.isLast
    ) {
      reply = await app.enter("");
    }
  }
  for (const line of address.all("run")) {
    app.line.remember(line);
    if ((await app.enter(line)) === null || app.starting.signal.aborted) {
      return;
    }
  }
  for (const place of address.all("view")) {
    await app.engine.ask({ kind: "act", action: { kind: "visit", place } });
  }
}

async function main(): Promise<void> {
  const address = new Address(location.hash);
  offerLooks();
  part("welcome").hidden =
    isHandout() ||
    ["sample", "image", "lesson", "run"].some((key) => address.get(key) !== undefined);
  addEventListener("hashchange", () => location.reload());

  const app = new App(address.number("epoch"));
  connectButtons(app);
  app.line.focus();
  await app.whileUnasked(async () => {
    const hello = (await app.engine.ask({ kind: "hello" }))?.outcome;
    if (hello?.kind === "hello") {
      fillMenu("samples", hello.samples, (name) => app.switchTo(`mount --sample ${name}`));
      fillMenu("lessons", hello.lessons, (name) => app.start(`lesson ${name}`));
      await followAddress(app, address);
    }
  });
}

main().catch((error) => {
  part("log").append(`fsdive cannot start in this browser: ${error}`);
});
