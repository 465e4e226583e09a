// What follows `#` in the page's address. Anyone can send a link, so it is not trusted.

import type { Dropped } from "../messages";

export class Address {
  private readonly pairs: [string, string][] = [];

  constructor(hash: string) {
    for (const pair of hash
      .replace(/^#/, "")
      .split("&")
      .filter((text) => text !== "")) {
      const [key = "", ...value] = pair.split("=");
      this.pairs.push([key, decode(value.join("="))]);
    }
  }

  get(key: string): string | undefined {
    return this.all(key)[0];
  }

  all(key: string): string[] {
    return this.pairs.filter(([own]) => own === key).map(([, value]) => value);
  }

  number(key: string): number | null {
    const text = this.get(key) ?? "";
    return /^\d{1,12}$/.test(text) ? Number(text) : null;
  }

  unknownKeys(): string[] {
    const known = ["sample", "image", "layout", "file", "lesson", "step", "run", "view", "epoch"];
    return this.pairs.map(([key]) => key).filter((key) => !known.includes(key));
  }
}

/** As in a form, `+` is a space, unless the writer has shown that spaces are spelt `%20`. */
function decode(text: string): string {
  const spaced = text.includes("%20") ? text : text.replaceAll("+", " ");
  return spaced.replace(/(%[0-9a-f]{2})+/gi, (escapes) => {
    const bytes = escapes
      .split("%")
      .slice(1)
      .map((hex) => Number.parseInt(hex, 16));
    return new TextDecoder().decode(new Uint8Array(bytes));
  });
}

export function addressWith(parameters: [string, string][]): string {
  const encode = (value: string) => encodeURIComponent(value).replaceAll("%2F", "/");
  // A file is given by its name, which must first become a URL.
  const asValue = (key: string, text: string) => (key === "file" ? encodeURIComponent(text) : text);
  const hash = parameters.map(([key, text]) => `${key}=${encode(asValue(key, text))}`).join("&");
  return `${location.href.split("#")[0]}#${hash}`;
}

/** Fetches a file from the page's own site. Throws the reason why it cannot. */
export async function fetchNearby(relative: string, signal: AbortSignal): Promise<Dropped> {
  if (location.protocol === "file:") {
    throw new Error(
      "a page that was opened from the desktop cannot fetch; drop the file on it instead",
    );
  }
  const url = new URL(relative, location.href);
  if (url.origin !== location.origin || url.protocol !== location.protocol) {
    throw new Error("it is on another site, and the page fetches only from its own");
  }

  // This mode also refuses a redirection to another site.
  const response = await fetch(url, { mode: "same-origin", signal });
  if (!response.ok) {
    throw new Error(`the site answers ${response.status} ${response.statusText}`);
  }
  const last = url.pathname.split("/").at(-1) || "image";
  return {
    name: decode(last.replaceAll("+", "%2B")).replaceAll("/", "_"),
    blob: await response.blob(),
  };
}
