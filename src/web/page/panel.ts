// The panel beside the shell. It draws the view that Rust sends, and sends back what is clicked.

import type { PanelAction, Reply, TreeLine, View } from "../messages";
import { DiskMap } from "./disk";
import { button, byId, download, make, part, picture } from "./dom";
import type { Engine } from "./engine";
import { Fields } from "./fields";
import { List, signsOf } from "./list";

/** When a directory opens, the tree scrolls to show so many of its names. */
const CHILDREN_IN_SIGHT = 4;
const KEYS: Record<string, PanelAction> = {
  Backspace: { kind: "back" },
  "[": { kind: "previousBlock" },
  "]": { kind: "nextBlock" },
};

export class Panel {
  private readonly tree: List;
  private readonly fields = new Fields((action) => this.act(action));
  private readonly disk = new DiskMap((action) => this.act(action));
  private readonly back = button("back", () => this.act({ kind: "back" }));
  private readonly neighbours = [
    button("previous-block", () => this.act({ kind: "previousBlock" })),
    button("next-block", () => this.act({ kind: "nextBlock" })),
  ];
  private reply: Reply | null = null;
  private diagram = { name: "", svg: "" };
  /** While a command runs, the indexes on the screen may be out of date. */
  isFrozen = false;

  constructor(private readonly engine: Engine) {
    this.tree = new List("tree", {
      select: (index) => this.act({ kind: "node", index, folds: false }),
      activate: (index, clicked) =>
        this.act({ kind: "node", index, folds: !this.keepsOpen(index, clicked) }),
      press: (key) => {
        const isSideways = key === "ArrowLeft" || key === "ArrowRight";
        if (isSideways) {
          this.act({ kind: key === "ArrowLeft" ? "left" : "right" });
        }
        return isSideways;
      },
    });

    part("panel").addEventListener("keydown", ({ key }) => {
      const action = KEYS[key];
      if (action && (action.kind !== "back" || !this.back.disabled)) {
        this.act(action);
      }
    });
    button("diagram", () => this.showDiagram());
    button("diagram-save", () => download(this.diagram.name, new Blob([this.diagram.svg])));
    new ResizeObserver(() => {
      if (this.reply?.view) {
        this.fields.show(this.reply.view);
        this.tree.moveTo(this.tree.cursor);
      }
    }).observe(part("panel"));
    part("panel").classList.add("empty");
  }

  /** A click on an open directory's name shows it. Only its triangle closes it. */
  private keepsOpen(index: number, clicked: Element | null): boolean {
    const isOpen = this.tree.line(index)?.getAttribute("aria-expanded") === "true";
    return (
      clicked !== null &&
      (clicked.closest(".more") !== null || (isOpen && !clicked.closest(".fold")))
    );
  }

  private act(action: PanelAction): void {
    if (!this.isFrozen) {
      void this.engine.ask({ kind: "act", action });
    }
  }

  show(reply: Reply): void {
    const view = reply.view;
    const old = this.reply?.view;
    this.reply = reply;
    part("panel").classList.toggle("empty", view === null);
    if (view === null) {
      return;
    }
    // Most replies change little, and drawing a part again could lose a click on it.
    const differs = (...keys: (keyof View)[]) =>
      keys.some((key) => JSON.stringify(old?.[key]) !== JSON.stringify(view[key]));

    const stops = view.trail.map((stop) => `${stop} › `).join("");
    part("trail").replaceChildren(make("span", "faint", stops), make("span", "strong", view.title));
    this.back.disabled = !view.canGoBack;
    for (const neighbour of this.neighbours) {
      neighbour.disabled = !view.isInBlock;
    }
    if (old?.title !== view.title) {
      part("fields").scrollTop = 0;
      part("bytes").scrollTop = 0;
    }

    if (differs("tree")) {
      this.tree.show(view.tree, drawTreeLine);
    }
    if (old?.tree.total !== view.tree.total) {
      this.tree.showAfterCursor(CHILDREN_IN_SIGHT);
    }
    if (differs("rows", "bytes", "warning")) {
      this.fields.show(view);
    }
    if (differs("disk", "verdict", "touched", "touches")) {
      this.disk.show(view, reply.image);
    }
  }

  private async showDiagram(): Promise<void> {
    const outcome = (await this.engine.ask({ kind: "diagram" }))?.outcome;
    if (outcome?.kind !== "diagram") {
      return;
    }
    const { name, svg } = outcome;
    this.diagram = { name, svg: svg ?? "" };
    part("diagram-picture").replaceChildren(
      svg
        ? picture(svg, `A diagram of ${this.reply?.view?.title}`)
        : "There is nothing to draw here. Choose a file or a block first.",
    );
    byId("diagram-save", HTMLButtonElement).disabled = svg === null;
    byId("diagram-dialog", HTMLDialogElement).showModal();
  }
}

function drawTreeLine({ name, depth, isOpen, paint, marks }: TreeLine): HTMLElement {
  const fold = make("span", "fold", isOpen === null ? "" : isOpen ? "▾" : "▸");
  fold.setAttribute("aria-hidden", "true");
  const line = make("div", "line", signsOf(marks), fold, make("span", `name ${paint}`, name));
  line.title = name;
  line.style.setProperty("--depth", String(depth));
  line.setAttribute("aria-level", String(depth + 1));
  if (isOpen !== null) {
    line.setAttribute("aria-expanded", String(isOpen));
  }
  return line;
}
