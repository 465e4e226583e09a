// The page's end of the worker. Requests wait here and go one at a time. When there are none, the
// worker does the panel's chores, which any request interrupts.

import type { FromWorker, Reply, Request, ToWorker } from "../messages";
import { part } from "./dom";

/** The worker's script, which the build puts in. */
declare const WORKER: string;

interface Waiting {
  request: Request;
  /** Gets `null` if the request was dropped, or the worker has crashed. */
  resolve: (reply: Reply | null) => void;
}

export interface Listener {
  /** Hears all that the worker says, and the request that it is answering. */
  hear(message: FromWorker, request: Request): void;
  /** Hears when the first request starts, and when the last has been answered. */
  noteBusy(isBusy: boolean): void;
}

/** An address whose revoking the worker can notice while it is busy. */
function newToken(): string {
  return URL.createObjectURL(new Blob(["?"], { type: "text/plain" }));
}

export class Engine {
  private worker: Worker;
  private queue: Waiting[] = [];
  private running: (Waiting & { token: string }) | null = null;

  constructor(
    private readonly listener: Listener,
    private readonly epoch: number | null,
  ) {
    this.worker = this.startWorker();
  }

  private startWorker(): Worker {
    const worker = new Worker(URL.createObjectURL(new Blob([WORKER], { type: "text/javascript" })));
    worker.addEventListener("message", ({ data }: MessageEvent<FromWorker>) => {
      if (worker === this.worker) {
        this.receive(data);
      }
    });
    worker.addEventListener("error", (event) => this.abandon(event.message || "its worker failed"));
    const start: ToWorker = {
      kind: "start",
      program: part("program").textContent,
      probe: newToken(),
      epoch: this.epoch,
    };
    worker.postMessage(start);
    return worker;
  }

  /** Whether a request of the user's has yet to be answered. */
  get isBusy(): boolean {
    return (
      this.queue.length > 0 || (this.running !== null && this.running.request.kind !== "chores")
    );
  }

  ask(request: Request): Promise<Reply | null> {
    return new Promise((resolve) => {
      this.queue.push({ request, resolve });
      this.listener.noteBusy(true);
      if (this.running?.request.kind === "chores") {
        this.interrupt();
      }
      this.sendNext();
    });
  }

  /** Asks the running request to stop, and drops those behind it. */
  stop(): void {
    for (const waiting of this.queue.splice(0)) {
      waiting.resolve(null);
    }
    this.interrupt();
  }

  private interrupt(): void {
    if (this.running) {
      URL.revokeObjectURL(this.running.token);
      this.worker.postMessage({ kind: "stop" } satisfies ToWorker);
    }
  }

  /** Ends the worker with all that it holds, and starts another. */
  abandon(why: string): void {
    const request = this.running?.request ?? { kind: "leave" };
    this.stop();
    this.running?.resolve(null);
    this.running = null;
    this.worker.terminate();

    // A program that could not even start would fail in the same way again.
    if (request.kind !== "hello") {
      this.worker = this.startWorker();
    }
    this.listener.noteBusy(false);
    this.listener.hear({ kind: "crash", why }, request);
  }

  private sendNext(): void {
    const next = this.running ? undefined : this.queue.shift();
    if (next) {
      this.running = { ...next, token: newToken() };
      const message: ToWorker = {
        kind: "request",
        request: next.request,
        token: this.running.token,
      };
      this.worker.postMessage(message);
    }
  }

  private receive(message: FromWorker): void {
    const running = this.running;
    if (!running || message.kind === "crash") {
      this.abandon(message.kind === "crash" ? message.why : "its worker spoke out of turn");
      return;
    }
    if (message.kind !== "reply") {
      this.listener.hear(message, running.request);
      return;
    }

    URL.revokeObjectURL(running.token);
    this.running = null;
    this.listener.hear(message, running.request);
    running.resolve(message.reply);
    if (this.queue.length === 0) {
      this.listener.noteBusy(false);
      if (message.reply.hasChores) {
        this.queue.push({ request: { kind: "chores" }, resolve: () => {} });
      }
    }
    this.sendNext();
  }
}
