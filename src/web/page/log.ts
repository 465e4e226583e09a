// The output. It is kept in blocks of lines, so that adding to it never lays out the rest again.

import type { Piece } from "../messages";
import { make, painted, part } from "./dom";

const LINES_IN_BLOCK = 100;
const MOST_BLOCKS = 100;
/** Blocks with very long lines are dropped sooner. */
const MOST_LETTERS = 1_000_000;

export class Log {
  private readonly screen = part("screen");
  private readonly log = part("log");
  /** The block that is being added to, and how many lines it has. */
  private block: HTMLElement | null = null;
  private lines = 0;
  private letters = 0;
  private isScrollDue = false;

  write(pieces: Piece[]): void {
    for (const [paint, text] of pieces) {
      for (let start = 0; start < text.length; ) {
        const end = this.endOfBlock(text, start);
        this.block ??= this.log.appendChild(make("div", ""));
        this.block.append(painted([paint, text.slice(start, end)]));
        if (this.lines === LINES_IN_BLOCK) {
          this.endBlock();
        }
        start = end;
      }
      this.letters += text.length;
    }
    this.trimAndScroll();
  }

  /** Counts the lines from `start` that the block has room for, and returns where they end. */
  private endOfBlock(text: string, start: number): number {
    let end = start;
    while (this.lines < LINES_IN_BLOCK) {
      end = text.indexOf("\n", end) + 1;
      if (end === 0) {
        return text.length;
      }
      this.lines++;
    }
    return end;
  }

  private endBlock(): void {
    this.block = null;
    this.lines = 0;
  }

  /** A notice of the page's own, set as the program's are. */
  note(text: string): void {
    const isMidLine = this.block !== null && !this.block.textContent.endsWith("\n");
    this.write([
      ["gold", isMidLine ? "\nnote:" : "note:"],
      ["plain", ` ${text}\n`],
    ]);
  }

  add(element: HTMLElement): void {
    this.endBlock();
    this.log.append(element);
    element.addEventListener("load", () => this.trimAndScroll());
    this.trimAndScroll();
  }

  clear(): void {
    this.endBlock();
    this.letters = 0;
    this.log.replaceChildren();
    part("welcome").hidden = true;
  }

  trimAndScroll(): void {
    const log = this.log;
    const isTooLong = () => log.childElementCount > MOST_BLOCKS || this.letters > MOST_LETTERS;
    while (log.firstChild && log.firstChild !== log.lastChild && isTooLong()) {
      this.letters -= log.firstChild.textContent?.length ?? 0;
      log.firstChild.remove();
    }

    if (!this.isScrollDue) {
      this.isScrollDue = true;
      requestAnimationFrame(() => {
        this.isScrollDue = false;
        this.screen.scrollTop = this.screen.scrollHeight;
      });
    }
  }

  /** How many letters fit on a line. */
  columns(): number {
    const ruler = this.screen.appendChild(make("span", "", "0".repeat(10)));
    const letter = ruler.getBoundingClientRect().width / 10;
    ruler.remove();
    return Math.max(20, Math.floor(this.log.clientWidth / letter) || 80);
  }

  scrollByPages(pages: number): void {
    this.screen.scrollBy(0, pages * this.screen.clientHeight * 0.9);
  }
}
