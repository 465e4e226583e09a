// Getting files into the page: by dropping them, or by choosing them.

import type { Dropped } from "../messages";
import { button, byId, part } from "./dom";

/** `opens` is whether an image among the files is to be opened. */
type Take = (files: Promise<Dropped[]>, opens: boolean) => unknown;

type ItemWithHandle = { getAsFileSystemHandle?(): Promise<FileSystemHandle | null> };

export function listenForFiles(take: Take): void {
  const chooser = byId("chooser", HTMLInputElement);
  let opens = true;
  const choose = (isToOpen: boolean) => {
    opens = isToOpen;
    chooser.click();
  };
  button("open", () => choose(true));
  button("add", () => choose(false));
  chooser.addEventListener("cancel", () => {
    opens = true;
  });
  chooser.addEventListener("change", () => {
    take(Promise.resolve([...(chooser.files ?? [])].map(named)), opens);
    // Choosing the same file again must count as a change.
    chooser.value = "";
    opens = true;
  });
  listenForDrops(take);
}

function named(file: File): Dropped {
  return { name: file.name, blob: file };
}

function listenForDrops(take: Take): void {
  const overlay = part("drop");
  const isOverKeep = ({ target }: DragEvent) =>
    target instanceof Node && part("drop-keep").contains(target);
  const hasFiles = (event: DragEvent) => event.dataTransfer?.types.includes("Files");

  addEventListener("dragover", (event) => {
    if (hasFiles(event)) {
      event.preventDefault();
      overlay.hidden = false;
      part("drop-keep").classList.toggle("over", isOverKeep(event));
      part("drop-open").classList.toggle("over", !isOverKeep(event));
    }
  });
  overlay.addEventListener("dragleave", (event) => {
    overlay.hidden = event.relatedTarget === null;
  });
  addEventListener("drop", (event) => {
    if (event.dataTransfer && hasFiles(event)) {
      event.preventDefault();
      overlay.hidden = true;
      take(filesOf(event.dataTransfer), !isOverKeep(event));
    }
  });
}

async function filesOf(transfer: DataTransfer): Promise<Dropped[]> {
  // The items can be read only before the first wait.
  const items = [...transfer.items].map((item) => ({
    entry: item.webkitGetAsEntry(),
    handle: (item as ItemWithHandle).getAsFileSystemHandle?.(),
    file: item.getAsFile(),
  }));
  const found: Dropped[] = [];
  for (const { entry, handle, file } of items) {
    if (entry?.isDirectory) {
      // Chromium has both ways into a folder, but on the desktop only its handles work.
      const folder = await handle;
      await (folder ? addHandle(folder, entry.name, found) : addEntry(entry, entry.name, found));
    } else if (file) {
      found.push(named(file));
    }
  }
  return found;
}

async function addHandle(handle: FileSystemHandle, name: string, found: Dropped[]): Promise<void> {
  if (handle.kind === "file") {
    found.push({ name, blob: await (handle as FileSystemFileHandle).getFile() });
    return;
  }
  found.push({ name, blob: null });
  for await (const child of (handle as FileSystemDirectoryHandle).values()) {
    await addHandle(child, `${name}/${child.name}`, found);
  }
}

async function addEntry(entry: FileSystemEntry, name: string, found: Dropped[]): Promise<void> {
  if (entry.isFile) {
    const read = new Promise<File>((resolve, reject) =>
      (entry as FileSystemFileEntry).file(resolve, reject),
    );
    found.push({ name, blob: await read });
    return;
  }

  found.push({ name, blob: null });
  const reader = (entry as FileSystemDirectoryEntry).createReader();
  // A folder's entries come in batches, and an empty one is the last.
  for (;;) {
    const batch = await new Promise<FileSystemEntry[]>((resolve, reject) =>
      reader.readEntries(resolve, reject),
    );
    if (batch.length === 0) {
      return;
    }
    for (const child of batch) {
      await addEntry(child, `${name}/${child.name}`, found);
    }
  }
}
