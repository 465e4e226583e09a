// The map of the disk, and under it the blocks that the last command touched.

import type { Cell, Mark, PanelAction, View } from "../messages";
import { make, part } from "./dom";
import { List, MARK_NAMES } from "./list";

const MARKS_IN_LEGEND: Mark[] = ["read", "written", "file", "here"];

export class DiskMap {
  private readonly cells: List;
  private readonly touches: List;
  /** The map stays up while the same image is surveyed again. */
  private image: string | null = null;

  constructor(act: (action: PanelAction) => void) {
    const describe = (index: number) =>
      part("meaning").replaceChildren(this.cells.line(index)?.title ?? "");
    this.cells = new List("cells", {
      select: describe,
      activate: (index) => act({ kind: "cell", index }),
      press: (key) => this.changeRow(key),
    });
    this.touches = new List("touches", {
      select: () => {},
      activate: (index) => act({ kind: "touch", index }),
    });
  }

  /** Up and Down go to the nearest cell in the next row. */
  private changeRow(key: string): boolean {
    const from = this.cells.line(this.cells.cursor);
    if (!from || (key !== "ArrowUp" && key !== "ArrowDown")) {
      return false;
    }
    const box = this.cells.element;
    const columns = getComputedStyle(box).gridTemplateColumns.split(" ").length;
    const direction = key === "ArrowUp" ? -1 : 1;

    // A folded cell is wide, so a row may have fewer cells than columns.
    let steps = direction;
    for (; Math.abs(steps) < columns; steps += direction) {
      const cell = this.cells.line(this.cells.cursor + steps);
      const hasPassed = cell && direction * (cell.offsetLeft - from.offsetLeft) >= 0;
      if (!cell || (cell.offsetTop !== from.offsetTop && hasPassed)) {
        break;
      }
    }
    this.cells.step(steps);
    return true;
  }

  show(view: View, image: string | null): void {
    const [verdict, paint] = view.verdict ?? ["", "plain"];
    part("verdict").replaceChildren(make("span", paint, verdict));
    this.showTouches(view);

    const disk = view.disk;
    if (disk.kind === "map") {
      const here = disk.cells.findIndex((cell) => cell.marks.includes("here"));
      const cursor = here < 0 ? Math.min(this.cells.cursor, disk.cells.length - 1) : here;
      this.showCells(disk.cells, cursor);
      part("disk-caption").textContent = `${view.format}, ${disk.caption}`;
      part("legend").replaceChildren(
        ...disk.legend.map(({ letter, paint, name }) => key(paint, letter, name)),
        ...MARKS_IN_LEGEND.map((mark) => key(`faint ${mark}`, "\u00a0", MARK_NAMES[mark])),
      );
      this.image = image;
    } else if (disk.kind === "failed" || image !== this.image) {
      part("disk-caption").textContent = view.format;
      part("legend").replaceChildren(disk.kind === "failed" ? disk.why : "Surveying the disk…");
      this.showCells([], 0);
    }
  }

  /** Most commands only move the lights, and hundreds of new cells would take longer than they do. */
  private showCells(cells: Cell[], cursor: number): void {
    const old = this.cells.element.children;
    if (old.length !== cells.length) {
      const lines = { first: 0, total: cells.length, cursor, lines: cells };
      this.cells.show(lines, (cell) => setCell(make("span", ""), cell));
      return;
    }
    cells.forEach((cell, index) => {
      setCell(old[index] as HTMLElement, cell);
    });
    if (cursor !== this.cells.cursor) {
      this.cells.moveTo(cursor);
    }
  }

  private showTouches({ touched, touches }: View): void {
    part("touched-caption").textContent = touched || "touched no blocks";
    this.touches.show({ first: 0, total: touches.length, cursor: 0, lines: touches }, (touch) => {
      const verb = touch.mark === "read" ? "read" : "wrote";
      return make(
        "span",
        `touch ${touch.mark}`,
        `${verb} `,
        make("strong", "", touch.blocks),
        `: ${touch.role}`,
      );
    });
  }
}

function setCell(element: HTMLElement, { text, isFolded, paint, label, marks }: Cell): HTMLElement {
  const title = [label, ...marks.map((mark) => MARK_NAMES[mark])].join("; ");
  const shown = marks.includes("fault") && !isFolded ? "!" : text;
  if (element.textContent !== shown) {
    element.textContent = shown;
  }
  if (element.title !== title) {
    element.className = ["cell", paint, ...marks, isFolded ? "folded" : ""].join(" ");
    element.title = title;
    element.ariaLabel = title;
  }
  return element;
}

function key(classes: string, letter: string, name: string): HTMLElement {
  return make("span", "", make("span", `cell ${classes}`, letter), name);
}
