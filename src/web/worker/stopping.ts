// How a running command learns that the user wants it to stop.
//
// A busy worker gets no messages, and shared memory needs headers that only a server can send. So
// the page says stop in two ways, and each browser hears at least one:
//
// 1. It revokes a `blob:` address, which the worker can try to fetch without leaving the command.
//    Chromium refuses that fetch if the page was opened from the desktop.
// 2. It sends a message. Where WebAssembly can be suspended, the command pauses to let that in.

const MILLISECONDS_BETWEEN_LOOKS = 40;

/** The part of WebAssembly's promise integration that we use. */
interface Suspension {
  Suspending: new (wait: () => Promise<unknown>) => unknown;
  promising(entry: () => void): () => Promise<void>;
}
const suspension = "Suspending" in WebAssembly ? (WebAssembly as unknown as Suspension) : null;

const turns = new MessageChannel();

/** Settles after the messages that are waiting. A timer would be slowed down in a hidden tab. */
function nextTurn(): Promise<unknown> {
  return new Promise((resolve) => {
    turns.port1.onmessage = resolve;
    turns.port2.postMessage(null);
  });
}

/** Rust imports this. */
export const pause = suspension ? new suspension.Suspending(nextTurn) : () => {};

/** Makes a function of WebAssembly's able to pause. */
export function pausable(entry: () => void): () => unknown {
  return suspension ? suspension.promising(entry) : entry;
}

export function canFetch(address: string): boolean {
  try {
    const request = new XMLHttpRequest();
    request.open("GET", address, false);
    request.send();
    return request.status === 200;
  } catch {
    return false;
  }
}

/** One request's signal. */
export class StopSignal {
  private nextLook = performance.now() + MILLISECONDS_BETWEEN_LOOKS;
  isRaised = false;
  private isHeard = false;

  /** `token` is the address that the page revokes, or `null` if we cannot fetch its addresses. */
  constructor(private readonly token: string | null) {}

  /** Says yes once only. Rust remembers, and must be able to tidy up afterwards. */
  take(): boolean {
    const isNews = this.isRaised && !this.isHeard;
    this.isHeard = this.isRaised;
    return isNews;
  }

  /** Looks at the token if it is time. Returns whether it is time to pause instead. */
  mustPause(): boolean {
    if (performance.now() < this.nextLook) {
      return false;
    }
    if (this.token !== null) {
      this.isRaised ||= !canFetch(this.token);
    }
    this.nextLook = performance.now() + MILLISECONDS_BETWEEN_LOOKS;
    return this.token === null;
  }
}
