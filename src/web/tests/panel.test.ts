// The panel beside the shell, by mouse and by keyboard.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { cleanUp, sh, Tab } from "./support";

after(cleanUp);

function clickOn(tab: Tab, selector: string, hasText: string | RegExp): Promise<string> {
  return tab.after(() => tab.page.locator(selector, { hasText }).first().click());
}

test("clicks follow pointers down to a block, a block to its owner, and Back returns", async () => {
  const tab = await Tab.open();
  await clickOn(tab, "#tree .name", "big");
  await clickOn(tab, "#tree .name", "double.txt");
  await clickOn(tab, "#fields .pointer", "387");
  await clickOn(tab, "#fields .pointer", "388");
  assert.equal(
    await tab.text("#trail"),
    "/big/double.txt › inode 24 › block 387 › block 388: single indirect block of inode 24",
  );
  await tab.click("Go back");
  assert.match(await tab.text("#trail"), /block 387: double indirect block of inode 24$/);

  await tab.verdict();
  await tab.after(() => tab.page.locator('#cells [title^="block 82:"]').click());
  await clickOn(tab, "#fields .pointer", "inode 12");
  assert.match(await tab.text("#trail"), /inode 12, in block 6$/);
  await tab.page.locator("#trail", { hasText: "/readme.txt › inode 12" }).waitFor();
  await tab.close();
});

test("a field lights its bytes, and a byte finds its field", async () => {
  const tab = await Tab.open("run=stat readme.txt");
  await clickOn(tab, "#fields .name", /^i_size$/);
  assert.deepEqual(await tab.page.locator("#bytes .lit").allTextContents(), [
    "7e",
    "02",
    "00",
    "00",
  ]);

  await clickOn(tab, "#bytes .byte", "a4");
  assert.match(await tab.text("#fields [aria-selected=true]"), /^i_mode/);
  assert.match(await tab.text("#meaning"), /type and permissions; 2 bytes at 0x180/);
  await tab.close();
});

test("what lights up is what trace lists, and check's objections are marked", async () => {
  const tab = await Tab.open();
  const lit = async (mark: string) => {
    const titles = await tab.page
      .locator(`#cells .${mark}`)
      .evaluateAll((cells) => cells.map((cell) => cell.ariaLabel));
    return titles.map((title) => Number(title?.match(/\d+/)?.[0]));
  };
  const traced = sh("$fsdive --json --sample ext2 -c 'trace mkdir /new'")
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  const blocks = (access: string) =>
    [...new Set<number>(traced.filter((one) => one.op === access).map((one) => one.block))].sort(
      (a, b) => a - b,
    );

  await tab.run("mkdir /new");
  await tab.verdict();
  assert.ok(blocks("write").length > 4);
  assert.deepEqual([await lit("read"), await lit("written")], [blocks("read"), blocks("write")]);

  await tab.run("mkdir /a/b/c");
  assert.deepEqual(await lit("written"), []);
  await tab.run("crash 2 mkdir /half");
  await tab.verdict();
  assert.deepEqual(await lit("written"), [2, 4]);
  await tab.run("undo; iset hello.txt links 7");
  assert.equal(await tab.verdict(), "! 1 error");
  assert.match(await tab.text("#fields .line:has-text('i_links_count')"), /^\*!/);
  await tab.close();
});

test("the keyboard alone reaches a block, the map, and a menu", async () => {
  const tab = await Tab.open();
  await tab.verdict();
  const press = async (keys: string) => {
    for (const key of keys.split(" ")) {
      await tab.after(() => tab.page.keyboard.press(key));
    }
  };
  const tabTo = async (id: string) => {
    for (
      let stops = 0;
      (await tab.page.evaluate(() => document.activeElement?.id)) !== id;
      stops++
    ) {
      assert.ok(stops < 40, `Tab never reaches ${id}`);
      await press("Tab");
    }
  };

  await tabTo("tree");
  await press("ArrowDown ArrowRight ArrowDown Tab Enter");
  assert.equal(await tab.text("#trail"), "/big/direct.txt › inode 22 › block 93: data of inode 22");
  await press("] Backspace");
  assert.match(await tab.text("#trail"), /inode 22, in block 7$/);

  await tabTo("cells");
  await press("Home ArrowRight Enter");
  assert.match(await tab.text("#trail"), /block 1: superblock$/);

  await tabTo("open");
  await press("Tab ArrowDown ArrowDown Enter");
  assert.doesNotMatch(await tab.text("#prompt"), /^ext2/);
  await tab.close();
});

test("a long directory is shown a part at a time", async () => {
  sh(
    "mkdir many; (cd many; touch $(seq 10000 14999)); mke2fs -q -t ext4 -N 6000 -d many many.img 16M",
  );
  const tab = await Tab.open();
  await tab.choose("many.img");
  assert.ok((await tab.page.getByRole("treeitem").count()) < 400);
  await tab.page.locator("#tree").focus();
  await tab.after(() => tab.page.keyboard.press("End"));
  await tab.after(() => tab.page.keyboard.press("ArrowUp"));
  assert.match(await tab.text("#trail"), /^\/14999 › /);
  await tab.close();
});

test("nothing is cut off on a projector, a laptop or a tablet", async () => {
  for (const [width, height] of [
    [1920, 1080],
    [1024, 768],
    [1366, 650],
    [768, 1024],
  ] as const) {
    const tab = await Tab.open("lesson=tour&step=3", { viewport: { width, height } });
    await tab.verdict();
    for (const id of ["command", "step-next", "open", "save", "tree", "fields", "bytes", "cells"]) {
      const box = await tab.page.locator(`#${id}`).boundingBox();
      assert.ok(
        box && box.x >= 0 && box.x + box.width <= width && box.height > 15,
        `${id} at ${width}`,
      );
    }
    const line = await tab.command.boundingBox();
    assert.ok(line && line.y + line.height <= height);
    await tab.close();
  }
});
