// The dialogs of the Link and Handout buttons.

import type { Dropped } from "../messages";
import { addressWith } from "./address";
import type { App } from "./app";
import { button, byId, download, part } from "./dom";
import { pageWith } from "./handout";

export function offerSharing(app: App): void {
  const address = byId("link-address", HTMLTextAreaElement);
  const script = byId("handout-script", HTMLTextAreaElement);
  const handoutDialog = byId("handout-dialog", HTMLDialogElement);

  const copy = button("link-copy", async () => {
    address.select();
    // Some browsers keep the clipboard from a page on the desktop.
    const isCopied = await navigator.clipboard?.writeText(address.value).then(
      () => true,
      () => false,
    );
    copy.textContent = isCopied ? "Copied" : "Press Ctrl-C";
  });
  button("link", async () => {
    const outcome = (await app.engine.ask({ kind: "link" }))?.outcome;
    if (outcome?.kind === "link") {
      address.value = addressWith(outcome.parameters);
      part("link-remark").textContent =
        outcome.needs.length === 0
          ? "It opens the same disk, makes your changes again, and shows the same place."
          : `A link holds no files. It works once ${outcome.needs.join(", ")} can be fetched from beside the page; a handout needs nothing else.`;
      copy.textContent = "Copy";
      byId("link-dialog", HTMLDialogElement).showModal();
      address.select();
    }
  });

  button("handout", async () => {
    const outcome = (await app.engine.ask({ kind: "script" }))?.outcome;
    if (outcome?.kind === "script") {
      script.value = outcome.text;
      handoutDialog.showModal();
    }
  });
  button("handout-save", () => {
    handoutDialog.close();
    saveHandout(app, script.value).catch((error: Error) => app.log.note(error.message));
  });
}

async function saveHandout(app: App, script: string): Promise<void> {
  const outcome = (await app.engine.ask({ kind: "handout" }))?.outcome;
  const image = app.takeEnclosure();
  if (outcome?.kind !== "handout" || image === null) {
    return;
  }

  const files: Dropped[] = [image];
  if (outcome.layout) {
    files.push({ name: outcome.layout[0], blob: new Blob([outcome.layout[1]]) });
  }
  const page = await pageWith({ opening: outcome.opening, script, files });
  download(`${image.name.split(".")[0]}-handout.html`, page);
}
