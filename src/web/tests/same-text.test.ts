// Each script of `scripts/` is typed at the page and at a terminal, and must give the same text.

import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { after, test } from "node:test";
import { cleanUp, EPOCH, sh, Tab } from "./support";
import { asOnScreen, transcriptOf } from "./terminal";

const FILES = [
  "disk.qcow2",
  "base.img",
  "card.img.xz",
  "notes.txt",
  "mine.toml",
  "mine.img",
  "tree.tar.gz",
];

after(cleanUp);
sh(`mkdir -p tree/a; seq 3000 > tree/a/numbers; printf 'one\\ntwo\\n' > notes.txt; tar -czf tree.tar.gz tree
    mke2fs -q -t ext4 -d tree base.img 8M; qemu-img create -q -f qcow2 -b base.img -F raw disk.qcow2
    mkfs.fat -C card.img 2048; mcopy -s -i card.img tree ::; xz card.img
    $fsdive --sample pintos -c 'layout pintos' > mine.toml; $fsdive --sample pintos -c 'save mine.img'`);

for (const name of readdirSync("tests/scripts")) {
  test(`${name} gives the same text as on a terminal`, async () => {
    const lines = readFileSync(`tests/scripts/${name}`, "utf8").trim().split("\n");
    const tab = await Tab.open(`epoch=${EPOCH}`);
    const chooser = tab.page.waitForEvent("filechooser");
    await tab.page.locator("#add").dispatchEvent("click");
    await tab.after(async () =>
      (await chooser).setFiles(
        sh(`realpath ${FILES.join(" ")}`)
          .trim()
          .split("\n"),
      ),
    );

    const shown = await tab.after(async () => {
      for (const line of lines) {
        await tab.type(line);
      }
    });
    const columns = await tab.page.evaluate(() => {
      const log = document.getElementById("log") as HTMLElement;
      const ruler = log.appendChild(document.createElement("span"));
      ruler.style.cssText = "display: inline-block; width: 10ch";
      return Math.floor((10 * log.clientWidth) / ruler.getBoundingClientRect().width);
    });
    assert.ok(columns >= 80, `the shell has ${columns} columns`);

    const terminal = asOnScreen(await transcriptOf(lines, columns), columns);
    const fromFirstPrompt = terminal.slice(
      terminal.indexOf("ext2-sample:/ [scratch]>"),
      terminal.lastIndexOf("\n") + 1,
    );
    assert.ok(shown.length > 2000);
    assert.equal(asOnScreen(shown, columns), fromFirstPrompt);
    await tab.close();
  });
}
