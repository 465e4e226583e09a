// Small helpers for the document. Text goes in only as text nodes, so a name from an image can
// never become markup.

import type { Piece } from "../messages";

/** The element of index.html that has this id. */
export function byId<T extends HTMLElement>(id: string, kind: new () => T): T {
  const element = document.getElementById(id);
  if (!(element instanceof kind)) {
    throw new Error(`the page has no #${id}`);
  }
  return element;
}

export function part(id: string): HTMLElement {
  return byId(id, HTMLElement);
}

export function button(id: string, onClick: () => unknown): HTMLButtonElement {
  const element = byId(id, HTMLButtonElement);
  element.addEventListener("click", onClick);
  return element;
}

export function make<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  className: string,
  ...children: (Node | string)[]
): HTMLElementTagNameMap[Tag] {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

export function makeButton(
  onClick: () => unknown,
  ...children: (Node | string)[]
): HTMLButtonElement {
  const element = make("button", "", ...children);
  element.type = "button";
  element.addEventListener("click", onClick);
  return element;
}

export function painted([paint, text]: Piece): Node | string {
  return paint === "plain" ? text : make("span", paint, text);
}

/** An SVG as a picture, in which no script can run and nothing can be fetched. */
export function picture(svg: string, description: string): HTMLImageElement {
  const image = make("img", "picture");
  image.src = `data:image/svg+xml,${encodeURIComponent(svg)}`;
  image.alt = description;
  return image;
}

export function download(name: string, blob: Blob): void {
  const link = make("a", "");
  // With this type, no browser shows the file as a page of ours.
  link.href = URL.createObjectURL(new Blob([blob], { type: "application/octet-stream" }));
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
