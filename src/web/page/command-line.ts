// The box that commands are typed in, with its history and its completion.

import type { Completion, Piece } from "../messages";
import { byId, make, painted, part } from "./dom";
import type { Engine } from "./engine";
import type { Log } from "./log";

export class CommandLine {
  private readonly box = byId("command", HTMLTextAreaElement);
  private readonly list = part("completions");
  private readonly history: string[] = [];
  /** The line of the history that is shown, or its length for the line that is being typed. */
  private position = 0;
  private draft = "";

  constructor(
    private readonly engine: Engine,
    private readonly log: Log,
    private readonly run: (text: string) => unknown,
    private readonly stop: () => void,
  ) {
    this.box.addEventListener("keydown", (event) => {
      if (!event.isComposing && this.press(event)) {
        event.preventDefault();
      }
    });
    this.box.addEventListener("input", () => this.fit());
    part("panel").addEventListener("keydown", ({ key, ctrlKey, metaKey }) => {
      // A letter means nothing to the panel, so it is the start of a command.
      if (/^[a-z]$/i.test(key) && !ctrlKey && !metaKey) {
        this.focus();
      }
    });
    part("line").addEventListener("click", () => this.focus());
    part("screen").addEventListener("click", () => {
      // On a touch screen this would bring up the keyboard.
      if (getSelection()?.isCollapsed && matchMedia("(pointer: fine)").matches) {
        this.focus();
      }
    });
  }

  focus(): void {
    this.box.focus({ preventScroll: true });
  }

  show(prompt: Piece[], hint: string): void {
    part("prompt").replaceChildren(...prompt.map(painted));
    this.box.placeholder = hint;
  }

  set(text: string): void {
    this.box.value = text;
    this.fit();
  }

  remember(text: string): void {
    if (text.trim() !== "" && text !== this.history.at(-1)) {
      this.history.push(text);
    }
    this.position = this.history.length;
  }

  get isEmpty(): boolean {
    return this.box.value.trim() === "";
  }

  submit(): void {
    const text = this.box.value;
    this.remember(text);
    this.set("");
    this.run(text);
  }

  private fit(): void {
    this.list.hidden = true;
    this.box.style.height = "";
    if (this.box.value !== "" && this.box.scrollHeight > this.box.clientHeight + 2) {
      this.box.style.height = `${this.box.scrollHeight}px`;
    }
  }

  /** Returns whether the key was ours. */
  private press({ key, ctrlKey, shiftKey }: KeyboardEvent): boolean {
    const { value, selectionStart, selectionEnd } = this.box;
    const hasSelection = selectionStart !== selectionEnd || !getSelection()?.isCollapsed;

    if (key === "Enter" && !shiftKey) {
      this.submit();
    } else if (key === "Tab" && !shiftKey && value !== "") {
      // With nothing typed, Tab moves on as it does everywhere.
      void this.complete();
    } else if (key === "ArrowUp" && !value.slice(0, selectionStart).includes("\n")) {
      this.recall(-1);
    } else if (key === "ArrowDown" && !value.slice(selectionEnd).includes("\n")) {
      this.recall(1);
    } else if (key === "PageUp" || key === "PageDown") {
      this.log.scrollByPages(key === "PageUp" ? -1 : 1);
    } else if (key === "Escape" || (ctrlKey && key === "c" && !hasSelection)) {
      if (part("log").getAttribute("aria-busy") === "true") {
        this.stop();
      } else {
        this.set("");
      }
    } else if (ctrlKey && key === "l") {
      this.log.clear();
    } else {
      return false;
    }
    return true;
  }

  private recall(step: number): void {
    const position = this.position + step;
    if (position < 0 || position > this.history.length) {
      return;
    }
    if (this.position === this.history.length) {
      this.draft = this.box.value;
    }
    this.position = position;
    this.set(this.history[position] ?? this.draft);
  }

  private async complete(): Promise<void> {
    const { value, selectionStart } = this.box;
    const start = value.slice(0, selectionStart).lastIndexOf("\n") + 1;
    const typed = value.slice(start, selectionStart);
    const outcome = (await this.engine.ask({ kind: "complete", text: typed }))?.outcome;
    if (outcome?.kind !== "completions" || this.box.value !== value) {
      return;
    }

    const longer = outcome.kept + sharedStart(outcome.found);
    if (longer.length > typed.length || outcome.found.length === 1) {
      this.box.setRangeText(longer, start, selectionStart, "end");
    }
    this.list.replaceChildren(...outcome.found.map(({ display }) => make("div", "", display)));
    this.list.hidden = outcome.found.length < 2;
    this.log.trimAndScroll();
  }
}

function sharedStart(found: Completion[]): string {
  const letters = [...(found[0]?.replacement ?? "")];
  while (!found.every(({ replacement }) => replacement.startsWith(letters.join("")))) {
    letters.pop();
  }
  return letters.join("");
}
