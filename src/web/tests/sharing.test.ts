// Addresses, links and handouts.

import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer, type RequestListener } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { after, test } from "node:test";
import { pathToFileURL } from "node:url";
import { cleanUp, FOLDER, PAGE, read, sh, Tab } from "./support";

after(cleanUp);
sh(`$fsdive -c 'layout ufs' | sed 's/^name = "ufs"/name = "mine"/' > mine.toml
    $fsdive -c 'mkfs --layout mine.toml "my disk.img"; echo hi > /a'`);

async function serve(listener: RequestListener): Promise<string> {
  const server = createServer(listener).listen(0, "127.0.0.1").unref();
  await once(server, "listening");
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

const foreignRequests: string[] = [];
const foreign = await serve((request, response) => {
  foreignRequests.push(request.url ?? "");
  response.setHeader("Access-Control-Allow-Origin", "*").end(read("my disk.img"));
});
const site = await serve(({ url = "" }, response) => {
  if (url === "/course/fsdive.html") {
    response.setHeader("Content-Type", "text/html").end(readFileSync(PAGE));
  } else if (url === "/course/my%20disk.img" || url === "/course/mine.toml") {
    response.end(read(decodeURIComponent(url.slice("/course/".length))));
  } else {
    response.writeHead(url === "/away" ? 302 : 404, { Location: `${foreign}/disk.img` }).end();
  }
});

async function linkOf(tab: Tab): Promise<string> {
  await tab.click("Link");
  const link = await tab.page.getByLabel("Address").inputValue();
  await tab.page.keyboard.press("Escape");
  return link;
}

test("an address opens an image and a layout from the page's own site", async () => {
  const tab = await Tab.open(
    `${site}/course/fsdive.html#image=my%20disk.img&layout=mine.toml&run=cat%20a`,
  );
  assert.match(await tab.log(), /> cat a\nhi\n$/);

  await tab.run("mkdir b");
  const again = await Tab.open(await linkOf(tab));
  assert.equal(await again.run("ls"), "a  b\n");
  await Promise.all([tab.close(), again.close()]);
});

test("a long command can be stopped on a site too", async () => {
  const tab = await Tab.open(`${site}/course/fsdive.html#sample=ext4&run=truncate huge 1000G`);
  await tab.type("sha256sum huge");
  assert.match(await tab.click("Stop"), /sha256sum: interrupted\n$/);
  await tab.close();
});

test("an address cannot fetch from another origin", async () => {
  const host = foreign.slice("http://".length);
  for (const image of [
    `${foreign}/a`,
    `//${host}/a`,
    `\\\\${host}/a`,
    "/away",
    "data:,a",
    "absent.img",
  ]) {
    const tab = await Tab.open(
      `${site}/course/fsdive.html#image=${encodeURIComponent(image)}&run=pwd`,
    );
    assert.match(await tab.log(), /was not fetched/, image);
    assert.doesNotMatch(await tab.log(), /pwd/);
    await tab.close();
  }
  assert.deepEqual(foreignRequests, []);
});

test("an address cannot download, even from behind a lesson", async () => {
  const tab = await Tab.open(
    "run=get hello.txt; save a.vdi; map --svg a.svg; lesson tour; get readme.txt",
  );
  assert.match(await tab.click("Quit"), /Download readme.txt/);
  assert.equal(await tab.download(() => tab.run("get /big/direct.txt")), "direct.txt");
  assert.deepEqual(tab.downloads, ["direct.txt"]);
  assert.equal(await tab.download(() => tab.click("Download hello.txt")), "hello.txt");
  await tab.close();
});

test("a link brings back the changes, the last command and the place in the panel", async () => {
  const tab = await Tab.open("sample=minix");
  for (const line of ["mkdir 'a & b+c'", "ls", "cd a*", "echo 100% > f", "stat f"]) {
    await tab.run(line);
  }
  await tab.after(() => tab.page.locator("#fields .pointer").first().click());

  const again = await Tab.open(await linkOf(tab));
  assert.match(await again.text("#trail"), /^\/a & b\+c\/f › inode \d+ › block/);
  assert.equal(await again.text("#trail"), await tab.text("#trail"));
  assert.match(await again.log(), /> stat f\n/);
  assert.equal(await again.run("cat f"), "100%\n");

  await tab.run("lesson links");
  await tab.click("Next");
  await tab.click("Next");
  const inLesson = await Tab.open(await linkOf(tab));
  assert.equal(await inLesson.text("#where"), "Lesson “links”, step 3");
  await Promise.all([tab.close(), again.close(), inLesson.close()]);
});

test("a link has the changes made around a quiz, its fault, and no downloads", async () => {
  const tab = await Tab.open();
  for (const line of [
    "mkdir one; lesson tour",
    "",
    "mkdir never",
    "q",
    "quiz fault",
    "mkdir two",
    "q",
  ]) {
    await tab.run(line);
  }
  const findings = await tab.run("check");
  await tab.download(() => tab.run("get hello.txt"));

  const link = await linkOf(tab);
  assert.doesNotMatch(link, /never|file=|run=get/);
  const again = await Tab.open(link);
  assert.ok((await again.log()).endsWith(findings));
  await again.click("Quit");
  assert.equal(await again.run("ls -d one two"), "one  two\n");
  await Promise.all([tab.close(), again.close()]);
});

test("a handout opens by itself on the changed image, and steps through its script", async () => {
  const makeHandout = async (tab: Tab, script: string) => {
    await tab.click("Handout");
    await tab.page.getByLabel("Script").fill(script);
    const name = await tab.download(() => tab.click("Download handout"));
    await tab.close();
    return Tab.open(pathToFileURL(join(FOLDER, name)).href, { offline: true });
  };

  const tab = await Tab.open();
  await tab.choose("my disk.img", "mine.toml");
  await tab.run("echo secret > b");
  const handout = await makeHandout(tab, "# What is in b? </script><!--\ncat b\nrm a\n");
  assert.match(await handout.log(), /# What is in b\? <\/script><!--\n.*> cat b$/);
  assert.doesNotMatch(await handout.log(), /echo secret/);
  assert.match(await handout.click("Next"), /^\nsecret\n/);
  await handout.click("Next");

  const second = await makeHandout(handout, "");
  assert.equal(await second.run("ls"), "b\n");
  await second.close();
});
