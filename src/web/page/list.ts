// What the panel's lists share: one stop for Tab, a cursor that the arrows move, and clicks.

import type { Lines, Mark } from "../messages";
import { make, part } from "./dom";

const PAGE = 12;
const SIGNS: Partial<Record<Mark, string>> = { fault: "!", changed: "*", read: "•" };
export const MARK_NAMES: Record<Mark, string> = {
  read: "read",
  written: "written",
  changed: "changed",
  fault: "faulty",
  file: "this file",
  here: "shown",
};

export interface Handlers {
  /** The cursor has moved, perhaps to a line that has not been sent. */
  select(index: number): void;
  /** A line was clicked, or with `null` entered. */
  activate(index: number, clicked: Element | null): void;
  /** Takes a key before the list does, and returns whether it has. */
  press?(key: string): boolean;
}

export class List {
  readonly element: HTMLElement;
  cursor = 0;
  private total = 0;

  constructor(
    id: string,
    private readonly handlers: Handlers,
  ) {
    this.element = part(id);
    this.element.addEventListener("click", ({ target }) => {
      const index = this.indexOf(target);
      if (index !== null && target instanceof Element) {
        this.moveTo(index);
        handlers.activate(index, target);
      }
    });
    this.element.addEventListener("keydown", (event) => {
      if (!event.altKey && !event.ctrlKey && !event.metaKey && this.press(event.key)) {
        event.preventDefault();
      }
    });
  }

  /** The line that an event happened in. */
  indexOf(target: EventTarget | null): number | null {
    const line = target instanceof Element ? target.closest("[data-index]") : null;
    return line instanceof HTMLElement ? Number(line.dataset.index) : null;
  }

  line(index: number): HTMLElement | null {
    return document.getElementById(`${this.element.id}-${index}`);
  }

  show<Line>(
    { first, total, cursor, lines }: Lines<Line>,
    draw: (line: Line) => HTMLElement,
  ): void {
    const elements = lines.map((line, index) => this.number(draw(line), first + index));
    const more = (count: number, index: number) =>
      this.number(make("div", "line faint more", `  … ${count} more`), index);
    const end = first + lines.length;
    if (first > 0) {
      elements.unshift(more(first, first - 1));
    }
    if (end < total) {
      elements.push(more(total - end, end));
    }

    this.total = total;
    this.element.replaceChildren(...elements);
    this.moveTo(cursor);
  }

  private number(element: HTMLElement, index: number): HTMLElement {
    element.id = `${this.element.id}-${index}`;
    element.dataset.index = String(index);
    element.setAttribute(
      "role",
      this.element.getAttribute("role") === "tree" ? "treeitem" : "option",
    );
    return element;
  }

  moveTo(index: number): void {
    this.line(this.cursor)?.removeAttribute("aria-selected");
    this.cursor = index;
    const line = this.line(index);
    if (line) {
      line.setAttribute("aria-selected", "true");
      this.element.setAttribute("aria-activedescendant", line.id);
      bringIntoSight(line, this.element);
    } else {
      this.element.removeAttribute("aria-activedescendant");
    }
  }

  showAfterCursor(lines: number): void {
    const last = this.line(Math.min(this.cursor + lines, this.total - 1));
    if (last) {
      bringIntoSight(last, this.element);
      this.moveTo(this.cursor);
    }
  }

  /** Moves the cursor by so many lines, as a key does. */
  step(lines: number): void {
    this.moveTo(Math.max(0, Math.min(this.cursor + lines, this.total - 1)));
    this.handlers.select(this.cursor);
  }

  private press(key: string): boolean {
    const steps: Record<string, number> = {
      ArrowUp: -1,
      ArrowLeft: -1,
      ArrowDown: 1,
      ArrowRight: 1,
      PageUp: -PAGE,
      PageDown: PAGE,
      Home: -this.total,
      End: this.total,
    };
    const step = steps[key];
    if (this.handlers.press?.(key)) {
      return true;
    }
    if (step !== undefined) {
      this.step(step);
    } else if (key === "Enter" || key === " ") {
      this.handlers.activate(this.cursor, null);
    } else {
      return false;
    }
    return true;
  }
}

/** Scrolls one box, and never the page around it, as `scrollIntoView` would. */
export function bringIntoSight(element: Element, box: HTMLElement): void {
  const inner = element.getBoundingClientRect();
  const outer = box.getBoundingClientRect();
  const shift = (before: number, after: number) => (before < 0 ? before : Math.max(0, after));
  box.scrollBy(
    shift(inner.left - outer.left, inner.right - outer.right),
    shift(inner.top - outer.top, inner.bottom - outer.bottom),
  );
}

/** The signs before a line, which are those of `browse` on a terminal. */
export function signsOf(marks: Mark[]): HTMLElement {
  const signs = make(
    "span",
    "marks",
    marks
      .slice(-2)
      .map((mark) => SIGNS[mark] ?? "")
      .join(""),
  );
  if (marks.length > 0) {
    signs.title = marks.map((mark) => MARK_NAMES[mark]).join(", ");
  }
  return signs;
}
