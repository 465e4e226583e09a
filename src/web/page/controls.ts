// The buttons of a lesson or a quiz. Each only types what a person would.

import type { Asked } from "../messages";
import { button, makeButton, part } from "./dom";

const FORWARD = ["PageDown", "ArrowRight"];
const BACKWARD = ["PageUp", "ArrowLeft"];

export class Controls {
  private readonly back: HTMLButtonElement;
  private readonly next: HTMLButtonElement;

  constructor(
    private readonly answer: (text: string) => unknown,
    private readonly submitTyped: () => void,
  ) {
    this.back = button("step-back", () => answer("b"));
    this.next = button("step-next", () => answer(""));
    button("step-quit", () => answer("q"));
    addEventListener("keydown", (event) => this.click(event), { capture: true });
  }

  /** At a pause, a presenter's clicker presses Next and Back, unless its key has another use. */
  private click(event: KeyboardEvent): void {
    const { key, target, altKey, ctrlKey, metaKey, shiftKey } = event;
    const pressed = FORWARD.includes(key) ? this.next : BACKWARD.includes(key) ? this.back : null;
    const isPause = !part("controls").hidden && !this.back.hidden;
    const isFree =
      target instanceof HTMLTextAreaElement
        ? target.id === "command" && target.value === ""
        : target === document.body || (target instanceof Node && part("controls").contains(target));

    if (pressed && isPause && isFree && !(altKey || ctrlKey || metaKey || shiftKey)) {
      event.preventDefault();
      event.stopPropagation();
      pressed.click();
    }
  }

  /** Returns a hint for the command line. */
  show(question: Asked | null): string {
    part("controls").hidden = question === null;
    if (question === null) {
      return "type a command; Tab completes it";
    }

    const isStep = question.kind === "step";
    this.back.hidden = !isStep;
    this.next.classList.toggle("primary", isStep);
    if (isStep) {
      const name = question.lesson ? `Lesson “${question.lesson}”` : "Handout";
      part("where").textContent = `${name}, step ${question.number}`;
      part("answers").replaceChildren();
      this.back.disabled = !question.canGoBack;
      this.next.textContent = question.isLast ? "Finish" : "Next";
      return "Enter runs the line above; or type a command";
    }

    part("where").textContent = "Quiz";
    part("answers").replaceChildren(...this.answerButtons(question));
    this.next.textContent = "Next: show the answer";
    return question.kind === "number"
      ? "type a number, or a command"
      : "type a letter, or a command";
  }

  private answerButtons(question: Asked): HTMLButtonElement[] {
    if (question.kind === "letter") {
      const letters = [..."abcdefghijklmnopqrstuvwxyz".slice(0, question.choices)];
      return letters.map((letter) => makeButton(() => this.answer(letter), letter));
    }
    const submit = makeButton(this.submitTyped, "Answer");
    submit.className = "primary";
    return [submit];
  }
}
