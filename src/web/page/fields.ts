// A structure's fields beside its bytes. Pointing at either lights up the other.

import type { Bytes, PanelAction, Row, View } from "../messages";
import { make, part } from "./dom";
import { bringIntoSight, List, signsOf } from "./list";

/** From these widths of the panel, in rem, a line has the bytes as letters too, and then 16 bytes. */
const WIDTH_FOR_LETTERS = 46;
const WIDTH_FOR_SIXTEEN = 68;

export class Fields {
  private readonly list: List;
  private readonly bytesBox = part("bytes");
  private view: View | null = null;
  /** An element for each of the bytes that were sent. */
  private bytes: HTMLElement[] = [];
  private lit: HTMLElement[] = [];

  constructor(private readonly act: (action: PanelAction) => void) {
    this.list = new List("fields", {
      select: (index) => this.select(index),
      activate: (index, clicked) => {
        if (this.row(index)?.target && (clicked === null || clicked.closest(".pointer"))) {
          act({ kind: "row", index, follows: true });
        } else {
          this.select(index);
        }
      },
    });

    this.list.element.addEventListener("mouseover", ({ target }) =>
      this.pointAt(this.list.indexOf(target)),
    );
    this.bytesBox.addEventListener("mouseover", ({ target }) =>
      this.pointAt(this.list.indexOf(target)),
    );
    for (const box of [this.list.element, this.bytesBox]) {
      box.addEventListener("mouseleave", () => this.pointAt(null));
    }
    this.bytesBox.addEventListener("click", ({ target }) => {
      const index = this.list.indexOf(target);
      if (index !== null) {
        this.list.moveTo(index);
        this.select(index);
      }
    });
  }

  private row(index: number): Row | undefined {
    return this.view?.rows.lines[index - this.view.rows.first];
  }

  show(view: View): void {
    this.view = view;
    const named = view.rows.lines.filter((row) => row.value !== "" || row.target !== null);
    const longest = Math.max(8, ...named.map((row) => row.name.length));
    this.list.element.style.setProperty("--names", `${Math.min(longest, 26) + 1}ch`);

    part("bytes-pane").hidden = view.bytes === null;
    this.showBytes(view.bytes, view);
    this.list.show(view.rows, drawRow);
    this.light(view.rows.cursor, true);
  }

  private select(index: number): void {
    this.light(index, true);
    this.act({ kind: "row", index, follows: false });
  }

  private pointAt(index: number | null): void {
    this.list.element.querySelector(".pointed")?.classList.remove("pointed");
    this.list.line(index ?? -1)?.classList.add("pointed");
    this.light(index ?? this.list.cursor, false);
  }

  /** Lights a row's bytes, and says what it means. */
  private light(index: number, scrolls: boolean): void {
    const row = this.row(index);
    const start = this.view?.bytes?.start ?? 0;
    for (const byte of this.lit) {
      byte.classList.remove("lit");
    }
    const span = row?.bytes ?? { start, end: start };
    this.lit = this.bytes.slice(Math.max(0, span.start - start), Math.max(0, span.end - start));
    for (const byte of this.lit) {
      byte.classList.add("lit");
    }
    for (const byte of scrolls ? [this.lit.at(-1), this.lit[0]] : []) {
      if (byte) {
        bringIntoSight(byte, this.bytesBox);
      }
    }

    const warning = row?.objection ?? this.view?.warning;
    part("meaning").replaceChildren(
      ...(warning ? [make("span", "red", `! ${warning}. `)] : []),
      ...(row ? describe(row) : []),
    );
  }

  private showBytes(bytes: Bytes | null, view: View): void {
    const rem = Number.parseFloat(getComputedStyle(document.documentElement).fontSize);
    const width = part("panel").clientWidth / rem;
    const perLine = width >= WIDTH_FOR_SIXTEEN ? 16 : 8;
    const { start, base, values, changed } = bytes ?? {
      start: 0,
      base: 0,
      values: [],
      changed: [],
    };

    this.bytes = values.map((value) =>
      make("span", "byte faint", value.toString(16).padStart(2, "0")),
    );
    view.rows.lines.forEach((row, index) => {
      const span = row.isTitle || !row.bytes ? { start, end: start } : row.bytes;
      for (let offset = Math.max(span.start, start); offset < span.end; offset++) {
        const byte = this.bytes[offset - start];
        if (byte) {
          byte.className = `byte ${row.paint}${offset === span.start ? " first" : ""}`;
          byte.dataset.index = String(view.rows.first + index);
        }
      }
    });
    for (const offset of changed) {
      this.bytes[offset - start]?.classList.add("changed");
    }

    const lines = [];
    for (let from = 0; from < values.length; from += perLine) {
      const label = make(
        "span",
        "faint",
        `${(base + start + from).toString(16).padStart(3, "0")} `,
      );
      const line = make("div", "", label, ...this.bytes.slice(from, from + perLine));
      if (width >= WIDTH_FOR_LETTERS) {
        line.append(
          make(
            "span",
            "letters",
            values
              .slice(from, from + perLine)
              .map(letterOf)
              .join(""),
          ),
        );
      }
      lines.push(line);
    }
    this.bytesBox.replaceChildren(...lines);
  }
}

function letterOf(byte: number): string {
  return byte >= 32 && byte < 127 ? String.fromCharCode(byte) : ".";
}

function drawRow(row: Row): HTMLElement {
  const line = make("div", row.isTitle ? "line title" : "line", signsOf(row.marks));
  line.append(make("span", `name ${row.paint}`, row.name));
  if (row.target !== null) {
    line.append(make("span", "value pointer", `→ ${row.value || row.target}`));
  } else if (row.value !== "") {
    line.append(make("span", "value", row.value));
  }
  if (row.meaning !== "") {
    line.append(make("span", "about", row.meaning));
  }
  return line;
}

function describe(row: Row): (Node | string)[] {
  const sentences = [row.meaning, row.place, row.target && `it leads to ${row.target}`];
  const rest = sentences.filter((sentence) => sentence).join("; ");
  const heading = row.value === "" ? row.name.trim() : `${row.name.trim()}: ${row.value}`;
  return [make("strong", "", heading), rest === "" ? "" : ` — ${rest}`];
}
