// The command line, the samples, the lessons and the quiz.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { cleanUp, EPOCH, namesFrom, sh, Tab } from "./support";

after(cleanUp);

test("every sample opens from the menu, and all but the read-only can be changed", async () => {
  const tab = await Tab.open();
  tab.page.on("dialog", (dialog) => dialog.accept());
  const names = await tab.page.locator("#samples .choice-name").allTextContents();
  const known = sh("$fsdive --sample '?' 2>&1 || true").match(/possible values: (.*)\]/)?.[1];
  assert.equal(names.join(", "), known);
  const titles = await tab.page.locator("#samples .faint").allTextContents();
  assert.ok(titles.every((title) => /^.{5,80}$/.test(title)));

  for (const [index, name] of names.entries()) {
    await tab.page.getByText("Samples", { exact: true }).click();
    await tab.after(() => tab.page.locator("#samples button").nth(index).click());
    assert.match(await tab.text("#prompt"), new RegExp(`^${name}-sample:/ `));
    if (titles[index]?.endsWith("read-only")) {
      assert.match(await tab.run("cat hello.txt; check"), /^Hello, world!\nconsistent/, name);
      assert.equal(await tab.verdict(), "consistent");
      continue;
    }
    assert.match(await tab.run("echo new > 77; cat 77; check"), /^new\n(.*\n)*consistent/, name);
    assert.equal(await tab.verdict(), "consistent");
    assert.ok((await tab.page.locator("#cells .written").count()) > 0, name);
  }
  await tab.close();
});

test("every lesson plays to its end with Next, and prints what it does on a terminal", async () => {
  const tab = await Tab.open(`epoch=${EPOCH}`);
  for (const name of namesFrom("lesson")) {
    await tab.run("clear");
    await tab.run(`lesson ${name}`);
    for (let steps = 0; (await tab.text("#step-next")) === "Next"; steps++) {
      assert.ok(steps < 100);
      await tab.page.locator("#step-next").dispatchEvent("click");
      await tab.idle();
    }
    await tab.click("Finish");
    assert.ok(await tab.page.locator("#controls").isHidden());

    // In a pipe, `ls` has a name a line and prose wraps elsewhere, but the words are the same.
    const words = (text: string) =>
      text
        .replace(/.*(# Enter goes on\.|# That is all.*)\n/g, "")
        .split(/\s+/)
        .sort();
    const piped = sh(`SOURCE_DATE_EPOCH=${EPOCH} TZ=America/New_York $fsdive -c 'lesson ${name}'`);
    const shown = (await tab.log()).replace(/.*\n.*Enter goes on, b goes back.*\n/, "");
    assert.deepEqual(words(shown), words(piped), name);
  }
  await tab.close();
});

test("Back takes a step of a lesson back, and Quit returns to the user's disk", async () => {
  const tab = await Tab.open("sample=v6&run=mkdir mine");
  await tab.run("lesson tour");
  assert.ok(await tab.page.getByRole("button", { name: "Back", exact: true }).isDisabled());
  await tab.click("Next");
  assert.match(await tab.click("Next"), /dynamic VDI/);
  assert.match(await tab.click("Back"), /back one step[\s\S]*> info$/);
  assert.match(await tab.run("cat hello.txt"), /Hello, world!/);

  await tab.click("Quit");
  assert.equal(await tab.run("ls -d mine"), "mine\n");
  await tab.close();
});

test("a clicker goes on and back, unless a line is being typed", async () => {
  const tab = await Tab.open("lesson=tour");
  await tab.command.focus();
  const press = (key: string) => tab.after(() => tab.page.keyboard.press(key));
  await press("PageDown");
  assert.match(await press("ArrowRight"), /dynamic VDI/);
  assert.match(await press("PageUp"), /back one step/);

  const where = await tab.text("#where");
  await tab.command.fill("ls");
  await tab.page.keyboard.press("ArrowLeft");
  await tab.idle();
  assert.equal(await tab.text("#where"), where);
  await tab.close();
});

test("a quiz is answered by typing or with its buttons", async () => {
  const key = (kind: string) =>
    sh(`$fsdive --sample ext2 -c 'quiz ${kind} --seed 3 --count 1 --answers'`).match(
      /Answer: (\w+)/,
    )?.[1] ?? "";
  const tab = await Tab.open();
  await tab.run("quiz block --seed 3 --count 1");
  await tab.command.fill(key("block"));
  assert.match(await tab.click("Answer"), /Right\.[\s\S]*1 of 1 right/);

  await tab.run("quiz command --seed 3 --count 1");
  assert.match(await tab.click(key("command")), /Right\.[\s\S]*1 of 1 right/);
  await tab.close();
});

test("the panel does not give a quiz's answers away", async () => {
  const tab = await Tab.open("run=quiz fault --seed 3");
  await tab.page.locator("#cells .cell").first().waitFor();
  assert.equal(await tab.page.locator("#cells :is(.read, .written, .fault)").count(), 0);
  assert.doesNotMatch((await tab.text("#tree")) + (await tab.text("#verdict")), /[*!]/);
  await tab.click("Quit");
  assert.match(await tab.verdict(), /error/);
  await tab.close();
});

test("the command line has history, completion, colour and pasted scripts", async () => {
  const tab = await Tab.open();
  const keys = tab.page.keyboard;
  const complete = async (typed: string) => {
    await tab.command.fill(typed);
    await tab.after(() => keys.press("Tab"));
    return tab.command.inputValue();
  };
  assert.equal(await complete("expl"), "explain ");
  assert.equal(await complete("echo é; cat big/do"), "echo é; cat big/double.txt ");
  assert.equal(await complete("cat big/s"), "cat big/s");
  assert.equal(await tab.text("#completions"), "single.txtsparse.bin");

  const pasted = await tab.run(
    "\ufeffmkdir a\r\n# a comment\r\ncd a\r\ncat missing\r\nmkdir never\r\n",
  );
  assert.match(
    pasted,
    /cd a\n.*:\/a .*cat missing\ncat: missing: no such file or directory\nnote: .* 1 line to go\n$/,
  );
  await tab.run("ls /");
  assert.ok((await tab.page.locator("#log .blue").allTextContents()).includes("lost+found"));

  await tab.run("pwd");
  await tab.command.fill("draft");
  await keys.press("ArrowUp");
  await keys.press("ArrowUp");
  assert.equal(await tab.command.inputValue(), "ls /");
  await keys.press("ArrowDown");
  await keys.press("ArrowDown");
  assert.equal(await tab.command.inputValue(), "draft");
  await tab.close();
});

test("Stop ends a long command and keeps the changes before it", async () => {
  const tab = await Tab.open("sample=ext4&run=echo kept > a; truncate huge 1000G");
  await tab.type("sha256sum huge; echo never");
  assert.equal(
    await tab.click("Stop").then((text) => text.split("\n").at(-2)),
    "sha256sum: interrupted",
  );

  await tab.type("cat huge");
  await tab.page.getByRole("button", { name: "Stop" }).waitFor();
  const flood = await tab.after(() => tab.command.press("Control+c"));
  assert.match(flood, /are not shown[\s\S]*cat: interrupted\n$/);
  assert.equal(await tab.run("cat a"), "kept\n");

  // On Minix the panel reads an inode for each name, and must not be stopped as well.
  await tab.run(`mount --sample minix; touch ${[..."abcdefghijklmnopqrstuvwxyz"].join(" ")}`);
  await tab.type("check > a; ".repeat(20_000));
  assert.match(await tab.click("Stop"), /interrupted\n$/);
  assert.equal(await tab.run("pwd"), "/\n");
  assert.doesNotMatch(await tab.text("#panel"), /interrupted/);
  await tab.close();
});

test("what needs a computer says so", async () => {
  const tab = await Tab.open();
  for (const line of ["! ls", "ls | wc", "edit hello.txt"]) {
    assert.match(await tab.run(line), /needs the .*programs of a computer/, line);
  }
  assert.match(await tab.run("put absent /"), /drop it on the page first/);
  assert.match(await tab.run("exit"), /close its tab/);
  assert.equal(await tab.run("pwd"), "/\n");
  await tab.close();
});

test("after a crash the page starts afresh, and offers to make the changes again", async () => {
  const tab = await Tab.open("sample=v6&run=mkdir mine&run=ls");
  // The worker is made to fail as it does when the browser has no memory left.
  await tab.page.workers()[0]?.evaluate(() => {
    const { outside } = globalThis as unknown as { outside: { post: () => void } };
    outside.post = () => {
      throw new RangeError("Array buffer allocation failed");
    };
  });
  await tab.type("pwd");
  await tab.page.getByText("Enter runs them again").waitFor();
  assert.match(await tab.log(), /start afresh: RangeError: Array buffer allocation failed/);

  await tab.after(() => tab.command.press("Enter"));
  await tab.run("clear");
  assert.equal(await tab.run("ls -d mine"), "mine\n");
  await tab.close();
});
