// A handout: a copy of this page with an image and a script inside it.

import type { Dropped } from "../messages";
import { pack, unpack } from "../packing";

const MIB = 1024 * 1024;
const MOST_IMAGE_BYTES = 2048 * MIB;
const MOST_PACKED_BYTES = 100 * MIB;

export interface Handout {
  /** The line that opens the image. */
  opening: string;
  script: string;
  files: Dropped[];
}

/** How a handout is written in the page. */
interface Stored {
  version: 1;
  opening: string;
  script: string;
  files: { name: string; packed: string }[];
}

/** The page as it was loaded, before any script changed it. */
const pristine = document.documentElement.cloneNode(true) as HTMLElement;

export function isHandout(): boolean {
  return document.getElementById("enclosed") !== null;
}

/** The handout that this page is, if it is one. */
export async function enclosedHandout(): Promise<Handout | null> {
  const stored: Stored | null = JSON.parse(
    document.getElementById("enclosed")?.textContent ?? "null",
  );
  if (stored === null) {
    return null;
  }
  const files = [];
  for (const { name, packed } of stored.files) {
    files.push({ name, blob: await new Response(unpack(packed)).blob() });
  }
  return { ...stored, files };
}

/** Throws if the image is too large. */
export async function pageWith({ opening, script, files }: Handout): Promise<Blob> {
  const stored: Stored = { version: 1, opening, script, files: [] };
  for (const { name, blob } of files) {
    const packed =
      blob && blob.size <= MOST_IMAGE_BYTES ? await pack(blob, MOST_PACKED_BYTES) : null;
    if (packed === null) {
      throw new Error("a handout's image has at most 2 GiB, and 100 MiB once it is compressed");
    }
    stored.files.push({ name, packed });
  }

  const enclosed = document.createElement("script");
  enclosed.type = "application/json";
  enclosed.id = "enclosed";
  // No name and no line may end the element.
  enclosed.textContent = JSON.stringify(stored).replaceAll("<", "\\u003c");

  const copy = pristine.cloneNode(true) as HTMLElement;
  copy.querySelector("#enclosed")?.remove();
  copy.querySelector("#program")?.before(enclosed);
  return new Blob(["<!doctype html>\n", copy.outerHTML]);
}
