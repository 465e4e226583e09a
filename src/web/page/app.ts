// The page as a whole. It sends what the user types, and shows each reply in the parts concerned.

import type { Dropped, FromWorker, Made, Reply, Request } from "../messages";
import { CommandLine } from "./command-line";
import { Controls } from "./controls";
import { button, download, makeButton, part, picture } from "./dom";
import { Engine, type Listener } from "./engine";
import { showShelf } from "./header";
import { Log } from "./log";
import { Panel } from "./panel";

/** The Stop button comes only for a command that keeps the user waiting. */
const MILLISECONDS_BEFORE_STOP = 250;
/** After so long, a command that has not stopped can be ended by force. */
const MILLISECONDS_BEFORE_FORCE = 3000;
const LARGEST_PICTURE = 2_000_000;

export class App implements Listener {
  readonly log = new Log();
  readonly engine: Engine;
  readonly line: CommandLine;
  private readonly controls: Controls;
  private readonly panel: Panel;
  private readonly stopButton = button("stop", () => this.stop());
  private readonly saveButton = button("save", () => this.type(`save ${this.last?.copyName}`));

  private last: Reply | null = null;
  /** The files that were dropped or downloaded, for a new worker if this one crashes. */
  private readonly files = new Map<string, Blob | null>();
  private enclosure: Dropped | null = null;
  private timer: number | undefined;
  private mayForce = false;
  private isRecovering = false;
  /** Settles once the address has been followed. What is typed before then waits for it. */
  private started: Promise<unknown> = Promise.resolve();
  private isStarting = false;
  /** Stop raises this, so that the address is followed no further. */
  readonly starting = new AbortController();
  /**
   * Whether what is running may have come from the address. Its lines can wait behind a lesson, so
   * this lasts until that is over. Their files are offered, and not downloaded.
   */
  private isUnasked = false;

  constructor(epoch: number | null) {
    this.engine = new Engine(this, epoch);
    this.panel = new Panel(this.engine);
    this.line = new CommandLine(
      this.engine,
      this.log,
      (text) => this.afterStart(() => this.enter(text)),
      () => this.stop(),
    );
    this.controls = new Controls(
      (text) => this.enter(text),
      () => (this.line.isEmpty ? this.line.focus() : this.line.submit()),
    );

    addEventListener("beforeunload", (event) => {
      if (this.last?.isUnsaved) {
        event.preventDefault();
        event.returnValue = true;
      }
    });
  }

  /** Does what the address asks for, which the user has not. */
  async whileUnasked(work: () => Promise<void>): Promise<void> {
    this.isStarting = true;
    this.isUnasked = true;
    const working = work().finally(() => {
      this.isStarting = false;
      this.isUnasked = Boolean(this.last?.question);
      this.noteBusy(this.engine.isBusy);
    });
    this.started = working.catch(() => {});
    await working;
  }

  afterStart(work: () => unknown): void {
    if (this.isStarting) {
      void this.started.then(work);
    } else {
      work();
    }
  }

  enter(text: string): Promise<Reply | null> {
    this.panel.isFrozen = true;
    return this.engine.ask({ kind: "enter", text, columns: this.log.columns() });
  }

  /** Runs a line for a button, as if it had been typed. */
  type(line: string): void {
    this.line.remember(line);
    this.afterStart(() => this.enter(line));
    this.line.focus();
  }

  /** The same for a line that starts something else, and so ends any lesson or quiz. */
  start(line: string): void {
    if (this.last?.question) {
      void this.engine.ask({ kind: "leave" });
    }
    this.type(line);
  }

  /** The same for a line that closes the image. */
  switchTo(line: string): void {
    if (
      !this.last?.isUnsaved ||
      confirm("Your changes are not saved. Open another disk, and drop them?")
    ) {
      this.start(line);
    }
  }

  add(files: Dropped[], opens: boolean): Promise<Reply | null> {
    for (const { name, blob } of files) {
      this.files.set(name, blob);
    }
    this.panel.isFrozen = true;
    return this.engine.ask({ kind: "add", files, opens });
  }

  /** The copy of the image that the worker has just sent for a handout. */
  takeEnclosure(): Dropped | null {
    const enclosure = this.enclosure;
    this.enclosure = null;
    return enclosure;
  }

  private stop(): void {
    if (this.mayForce) {
      this.engine.abandon("it was stopped by force");
      return;
    }
    this.starting.abort();
    this.engine.stop();
    clearTimeout(this.timer);
    this.timer = setTimeout(() => {
      this.mayForce = true;
      part("busy").hidden = false;
      part("progress").textContent = "It has not stopped. Force starts fsdive afresh.";
      this.stopButton.textContent = "Stop by force";
    }, MILLISECONDS_BEFORE_FORCE);
  }

  noteBusy(isWorking: boolean): void {
    const isBusy = isWorking || this.isStarting;
    if (part("log").getAttribute("aria-busy") === String(isBusy)) {
      return;
    }
    part("log").setAttribute("aria-busy", String(isBusy));
    clearTimeout(this.timer);
    if (isBusy) {
      this.timer = setTimeout(() => {
        part("busy").hidden = false;
      }, MILLISECONDS_BEFORE_STOP);
      return;
    }

    if (document.activeElement === this.stopButton) {
      this.line.focus();
    }
    part("busy").hidden = true;
    part("progress").textContent = "Working…";
    this.stopButton.textContent = "Stop";
    this.mayForce = false;
    this.panel.isFrozen = false;
  }

  hear(message: FromWorker, request: Request): void {
    switch (message.kind) {
      case "output":
        this.log.write(message.pieces);
        break;
      case "clear":
        this.log.clear();
        break;
      case "progress":
        part("progress").textContent = `Working… ${message.text}`;
        break;
      case "file":
        this.receiveFile(message);
        break;
      case "reply":
        this.show(message.reply, request);
        break;
      case "crash":
        void this.recover(message.why, request);
        break;
    }
  }

  private receiveFile({ path, name, blob, isDownload }: Made): void {
    if (!isDownload) {
      this.enclosure = { name, blob };
      return;
    }
    this.files.set(path, blob);
    const again = makeButton(() => download(name, blob), `Download ${name}\n`);
    this.log.add(again);
    if (!this.isUnasked) {
      download(name, blob);
    }
    if (name.endsWith(".svg") && blob.size < LARGEST_PICTURE) {
      void blob.text().then((svg) => {
        const shown = picture(svg, name);
        shown.addEventListener("load", () => this.log.trimAndScroll());
        again.before(shown);
      });
    }
  }

  private show(reply: Reply, request: Request): void {
    const old = this.last;
    this.last = reply;
    this.isUnasked &&= this.isStarting || reply.question !== null;
    if (!this.engine.isBusy) {
      this.panel.show(reply);
    }
    if (request.kind === "chores" || request.kind === "act") {
      return;
    }

    const hadFocus = part("controls").contains(document.activeElement);
    this.line.show(reply.prompt, this.controls.show(reply.question));
    const focused = document.activeElement;
    const isUsable =
      focused instanceof HTMLButtonElement && !focused.disabled && focused.offsetParent;
    if (hadFocus && !isUsable) {
      this.line.focus();
    }
    if (request.kind === "enter" || request.kind === "play") {
      this.log.trimAndScroll();
    }
    // The welcome speaks of the sample that the page starts with.
    if (old?.image && reply.image !== old.image) {
      part("welcome").hidden = true;
    }

    // The disk of a lesson is not the one that the user has changed.
    this.saveButton.disabled = reply.image === null || reply.isInLesson;
    part("unsaved").hidden = !reply.isUnsaved;
    document.title = reply.image ? `${reply.image} · fsdive` : "fsdive";
    showShelf(reply.shelf, {
      type: (line) => this.type(line),
      remove: (name) => {
        this.forgetFile(name);
        void this.engine.ask({ kind: "remove", name });
      },
    });
  }

  private forgetFile(name: string): void {
    for (const own of this.files.keys()) {
      if (own === name || own.startsWith(`${name}/`)) {
        this.files.delete(own);
      }
    }
  }

  /** Gives a new worker the files, opens the image again, and offers to make the changes again. */
  private async recover(why: string, request: Request): Promise<void> {
    if (request.kind === "hello") {
      this.log.note(`fsdive cannot start in this browser: ${why}`);
      return;
    }
    const lines = this.last?.changes ?? [];
    // If looking at the image was what crashed, opening it again would crash again.
    const isImageAtFault = this.isRecovering || request.kind === "chores";
    this.log.note(`fsdive has had to start afresh: ${why}`);

    this.isRecovering = true;
    await this.add(
      [...this.files].map(([name, blob]) => ({ name, blob })),
      false,
    );
    const [opening, ...changes] = lines;
    if (opening !== undefined && !isImageAtFault && /^mount [^;&]*$/.test(opening)) {
      await this.enter(opening);
    } else {
      changes.unshift(...lines.slice(0, 1));
    }
    this.isRecovering = false;

    if (changes.length > 0) {
      this.line.set(changes.join("\n"));
      this.log.note(
        "the lines that made your changes are in the command line; Enter runs them again",
      );
    }
  }
}
