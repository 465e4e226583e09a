// The menus of the header: samples, lessons, files, and how the page looks.

import type { Choice, Shelved } from "../messages";
import { button, make, makeButton, part } from "./dom";

const MOST_FILES_LISTED = 200;

export function fillMenu(id: string, choices: Choice[], choose: (name: string) => unknown): void {
  const item = ({ name, title }: Choice) =>
    makeButton(() => choose(name), make("span", "choice-name", name), make("span", "faint", title));
  part(id).replaceChildren(...choices.map(item));
}

export interface FileActions {
  type(line: string): void;
  remove(name: string): void;
}

export function showShelf(files: Shelved[], actions: FileActions): void {
  const item = ({ name, typed, shown, size }: Shelved) =>
    make(
      "li",
      "",
      make("code", "file-name", shown),
      make("span", "faint", size),
      makeButton(() => actions.type(`put ${size === "folder" ? "-r " : ""}${typed} .`), "put"),
      makeButton(() => actions.remove(name), "Remove"),
    );
  const items = files.slice(0, MOST_FILES_LISTED).map(item);
  if (files.length > items.length) {
    items.push(make("li", "faint", `and ${files.length - items.length} more`));
  }
  part("shelf").replaceChildren(...items);
  part("file-count").textContent = files.length > 0 ? String(files.length) : "";
}

/** A menu closes after a choice, on Escape, and when the focus or a click goes elsewhere. */
export function closeMenusInTime(): void {
  for (const menu of document.querySelectorAll("details")) {
    const isOutside = (target: EventTarget | null) =>
      target instanceof Node && !menu.contains(target);
    addEventListener("click", ({ target }) => {
      const isChoice = target instanceof Element && target.closest("button:not(#larger, #smaller)");
      menu.open &&= !isOutside(target) && !isChoice;
    });
    menu.addEventListener("focusout", ({ relatedTarget }) => {
      menu.open &&= !isOutside(relatedTarget);
    });
    menu.addEventListener("keydown", (event) => {
      const stops = [...menu.querySelectorAll<HTMLElement>("summary, button")];
      const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
      if (event.key === "Escape") {
        menu.open = false;
        stops[0]?.focus();
      } else if (step) {
        event.preventDefault();
        menu.open = true;
        stops[stops.indexOf(event.target as HTMLElement) + step]?.focus();
      }
    });
  }
}

export function offerLooks(): void {
  const root = document.documentElement;
  const system = matchMedia("(prefers-color-scheme: dark)");
  const setDark = (isDark: boolean) => {
    root.dataset.theme = isDark ? "dark" : "light";
  };
  setDark(system.matches);
  system.addEventListener("change", () => setDark(system.matches));
  button("theme", () => setDark(root.dataset.theme !== "dark"));

  let zoom = 1;
  const scale = (factor: number) => {
    zoom = Math.min(2.5, Math.max(0.7, zoom * factor));
    root.style.setProperty("--zoom", String(zoom));
  };
  button("larger", () => scale(1.15));
  button("smaller", () => scale(1 / 1.15));

  const shellOnly = button("panel-switch", () => {
    shellOnly.setAttribute("aria-pressed", String(document.body.classList.toggle("shell-only")));
  });
}
