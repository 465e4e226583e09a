// Files in and out of the page. Other programs make the images, and judge what is downloaded.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { cleanUp, FOLDER, read, sh, Tab } from "./support";

after(cleanUp);
sh(`mkdir -p tree/a/b; seq 100000 > tree/a/numbers; echo hi > tree/hello; ln -s hello tree/link
    mke2fs -q -t ext4 -d tree disk.img 16M; head -c 300000 /dev/urandom > 'my data.bin'`);

/** Drops files and folders as the desktop does, on one of the two places. */
async function drop(tab: Tab, x: number, ...names: string[]): Promise<void> {
  const session = await tab.page.context().newCDPSession(tab.page);
  const data = { items: [], files: names.map((name) => join(FOLDER, name)), dragOperationsMask: 1 };
  for (const type of ["dragEnter", "dragOver", "dragOver", "drop"] as const) {
    await session.send("Input.dispatchDragEvent", { type, x, y: 400, data });
  }
}

test("a changed image is downloaded, passes e2fsck, and its file is untouched", async () => {
  const before = read("disk.img");
  const tab = await Tab.open();
  assert.match(await tab.choose("disk.img"), /> mount -s disk.img\n$/);
  assert.match(await tab.choose("my data.bin"), /`put my\\ data.bin \/` copies it/);
  assert.equal(await tab.run("put my* /a; rm /a/numbers; mkdir /new"), "");

  const name = await tab.download(() => tab.page.locator("#save").click());
  assert.equal(name, "disk-2.img");
  sh(`e2fsck -fn ${name}; debugfs -R 'cat "/a/my data.bin"' ${name} | cmp - 'my data.bin'`);
  assert.ok(read("disk.img").equals(before));
  assert.match(await tab.run("mount -w disk.img"), /this is scratch mode/);
  await tab.close();
});

test("a homework is set and marked as in a terminal, and so is a rubric", async () => {
  sh(`printf 'id\\r\\nann\\r\\nbob\\r\\n' > roster.csv; echo a secret for the page > secret.txt
      echo 'points 5 sound check' > rubric.fsd`);
  const tab = await Tab.open();
  await tab.choose("roster.csv", "secret.txt", "rubric.fsd");
  const given = "roster.csv keys --secret secret.txt";
  await tab.run("mount --sample xv6");
  assert.equal(await tab.download(() => tab.run(`homework --answers ${given}`)), "keys.tar");

  const marks = sh(`tar -xf keys.tar; $fsdive --sample xv6 -c 'homework --mark ${given}'`);
  assert.match(marks, /21\/21 {2}bob/);
  assert.equal(await tab.run(`homework --mark ${given}`), marks);
  assert.match(await tab.run("grade rubric.fsd keys/*.img roster.csv"), /5\/5.*\n.*5\/5.*\n.*0\/5/);
  assert.match(await tab.run("watch"), /needs the files or programs of a computer/);
  await tab.close();
});

test("get downloads a file as it is, and a tree as an archive", async () => {
  const tab = await Tab.open();
  await tab.choose("disk.img");
  assert.equal(await tab.download(() => tab.run("get /a/numbers")), "numbers");
  assert.equal(await tab.download(() => tab.run("get -r /a")), "a.tar");
  assert.equal(await tab.download(() => tab.run("get -r / all")), "all.tar");
  sh(
    "cmp numbers tree/a/numbers; mkdir out; tar -xf all.tar -C out; diff -r -x lost+found out tree",
  );
  assert.match(await tab.run("get /a"), /is a directory; use get -r/);
  assert.match(await tab.run("get /hello disk.img"), /is the open image/);

  await tab.run(
    "mount --sample fat; mkdir gone; echo one > gone/a.txt; echo two > gone/b.txt; rm -r gone",
  );
  assert.equal(await tab.download(() => tab.run("get --deleted /gone")), "gone.tar");
  assert.equal(sh("tar -xOf gone.tar"), "one\ntwo\n");
  assert.match(await tab.run("get /hello.txt disk.img/"), /not a directory/);
  assert.equal(await tab.download(() => tab.run("lesson --html tour")), "tour.html");
  assert.match(read("tour.html").toString(), /<svg [\s\S]*<\/html>/);
  await tab.close();
});

test("a dropped folder goes into a new disk, which fsck.fat accepts", async () => {
  const tab = await Tab.open();
  await drop(tab, 1200, "tree");
  await tab.page.getByText("now under Files").waitFor();
  await tab.run("mkfs fat16 card.img 16M; put -r tree /");
  assert.equal(await tab.run("diff --with tree /tree"), "");
  assert.deepEqual(tab.downloads, []);

  await tab.download(() => tab.run("save saved.img"));
  sh("fsck.fat -n saved.img; mcopy -i saved.img ::tree/a/numbers - | cmp - tree/a/numbers");
  await tab.close();
});

test("every container opens, with the files that it is based on in any order", async () => {
  sh(`for kind in vdi qcow2 vhdx vmdk vpc; do qemu-img convert -O $kind disk.img disk.$kind; done
      gzip -k disk.img; xz -k disk.img; zstd -q disk.img; img2simg disk.img disk.simg
      qemu-img convert -O qcow2 -c -o compression_type=zstd disk.img packed.qcow2
      qemu-img convert -O vmdk -o subformat=twoGbMaxExtentFlat disk.img split.vmdk
      tar -cf machine.ova disk.vmdk; cp disk.qcow2 base.qcow2
      qemu-img create -q -f qcow2 -b base.qcow2 -F qcow2 top.qcow2`);
  const sum = `${sh("sha256sum < tree/a/numbers").slice(0, 64)}  /a/numbers\n`;
  const tab = await Tab.open();
  const endings = ["vdi", "qcow2", "vhdx", "vmdk", "vpc", "img.gz", "img.xz", "img.zst", "simg"];
  for (const name of [
    ...endings.map((ending) => `disk.${ending}`),
    "packed.qcow2",
    "machine.ova",
  ]) {
    assert.ok((await tab.choose(name)).includes(`> mount -s ${name}\n`), name);
    assert.ok((await tab.run("sha256sum /a/numbers")).endsWith(sum), name);
    const copy = await tab.download(() => tab.run(`mkdir /new; save copy-${name}`));
    sh(`$fsdive ${copy} -c 'ls /new; save -f --raw raw.img'; e2fsck -fn raw.img`);
  }

  await drop(tab, 300, "split-f001.vmdk", "split.vmdk");
  await tab.page.locator("#prompt", { hasText: "split.vmdk:/" }).waitFor();
  assert.match(await tab.choose("top.qcow2"), /base.qcow2.*drop it on the\s+page/);
  assert.match(await tab.choose("base.qcow2"), /> mount -s top.qcow2\n/);
  assert.equal(await tab.run("sha256sum /a/numbers"), sum);
  await tab.close();
});

test("an image opens with its layout file, which may come after it", async () => {
  sh(`$fsdive -c 'layout ufs' | sed 's/^name = "ufs"/name = "mine"/' > mine.toml
      $fsdive -c 'mkfs --layout mine.toml mine.img; echo hi > /a'; echo 'version = ' > bad.toml`);
  const tab = await Tab.open();
  await tab.choose("mine.img");
  assert.match(await tab.choose("bad.toml"), /bad.toml: line 1/);
  assert.match(await tab.choose("mine.toml"), /> mount -s mine.img --layout mine.toml\n/);
  assert.match(await tab.run("info; cat a"), /mine[\s\S]*hi\n$/);
  await tab.close();
});

test("leaving warns, and a drop waits, only while there are unsaved changes", async () => {
  const tab = await Tab.open();
  const warns = () =>
    tab.page.evaluate(() => !dispatchEvent(new Event("beforeunload", { cancelable: true })));
  await tab.choose("disk.img");
  assert.equal(await warns(), false);
  await tab.run("mkdir /new");
  await tab.run("lesson tour");
  assert.equal(await warns(), true);

  sh("cp disk.img other.img");
  assert.match(await tab.choose("other.img"), /the scratch changes are not saved/);
  await tab.download(() => tab.run("save kept.img"));
  assert.equal(await warns(), false);
  await tab.close();
});

test("a disk of 20 GB is read in place, and a file that changes is not believed", async () => {
  sh(`mke2fs -q -t ext4 -E lazy_journal_init=1 large.img 20G
      $fsdive -w large.img -c 'balloc --number 5000000; poke 5000000 0 666172' > /dev/null`);
  const tab = await Tab.open();
  await tab.choose("large.img");
  assert.match(await tab.run("hex --disk 20480000000 16"), /66 61 72/);
  assert.match(await tab.verdict(), /error/);

  sh("printf x | dd of=large.img bs=1 seek=9000000000 conv=notrunc; touch -d tomorrow large.img");
  assert.match(await tab.run("hex --disk 9000000000 16"), /can no longer read it/);
  await tab.close();
});

test("offsets past 4 GiB are shown whole", async () => {
  sh(`truncate -s 6G parted.img; printf ',5G,L\\n,,E\\n,,L\\n' | sfdisk -q parted.img`);
  const tab = await Tab.open();
  await tab.choose("parted.img");
  const shown = await tab.run("parts --fields --json");
  assert.equal(shown, sh("$fsdive parted.img -c 'parts --fields --json'"));
  assert.match(shown, /"offset":\d{10}/);
  await tab.close();
});

test("every drop that opens nothing says why", async () => {
  sh(
    "touch empty.img; $fsdive -c 'layout jos' > jos.toml; $fsdive --sample pennfat -c 'save penn.img'",
  );
  const tab = await Tab.open("run=mkdir mine");
  assert.match(await tab.choose("jos.toml"), /will be tried on the next image/);
  assert.match(await tab.choose("empty.img"), /is an empty file/);
  assert.match(await tab.choose("penn.img"), /-t\s+pennfat[\s\S]*`mount -s penn.img -t TYPE`/);
  assert.match(await tab.choose("disk.img"), /the sample's changes were dropped/);
  await tab.close();
});

test("names from an image stay text", async () => {
  const name = "<img src=x onerror=document.title='broken'>\u001b[31m\u202e";
  sh("mkdir odd");
  writeFileSync(
    join(FOLDER, "odd", name),
    "</span><script>document.title='broken'</script>\u001b[2J",
  );
  sh("mke2fs -q -t ext2 -d odd '<b>odd.img' 1M");
  const tab = await Tab.open();
  await tab.choose("<b>odd.img");
  const shown = await tab.run("ls; cat *img*; blocks *img* --svg odd.svg");
  assert.match(shown, /<img src=x onerror=.*\\x1b\[31m[\s\S]*<\/span><script>.*\\x1b\[2J/);
  await tab.after(() => tab.page.getByRole("treeitem", { name: "<img" }).click());
  assert.match(await tab.text("#trail"), /<img src=x/);

  await tab.click("Diagram");
  await tab.page.waitForFunction(() =>
    [...document.images].every((image) => image.naturalWidth > 0),
  );
  assert.equal(await tab.page.locator("img:not(.picture), b, main script").count(), 0);
  assert.equal(await tab.page.title(), "<b>odd.img · fsdive");
  await tab.close();
});

test("damaged images give messages, and the page goes on", async () => {
  // Here a `usize` has 32 bits, so large values find faults that they cannot on a computer.
  let seed = 1;
  const random = (below: number) => {
    seed = (seed * 48271) % 0x7fffffff;
    return seed % below;
  };
  const tab = await Tab.open();
  const rounds = Number(process.env.FSDIVE_PAGE_ROUNDS ?? 3);
  for (const sample of ["ext2", "ext4", "fat", "v6", "xv6", "minix", "ecs150", "jos", "uvic"]) {
    sh(`$fsdive --sample ${sample} -c 'save -f sound.img'`);
    const sound = read("sound.img");
    const used = [...sound.keys()].filter(
      (offset) => sound[offset] !== 0 && (sound[offset + 3] === 0 || offset < 512),
    );

    for (let round = 0; round < rounds; round++) {
      const bytes = Buffer.from(sound);
      for (let count = 0; count < 12; count++) {
        const offset = Math.min((used[random(used.length)] ?? 0) + random(8), bytes.length - 1);
        bytes[offset] = [0xff, 0x80, 0x7f, 1, random(256)][random(5)] ?? 0;
      }
      writeFileSync(join(FOLDER, `bad-${round}.img`), bytes);
      await tab.run("clear; mount --sample ext2");
      await tab.choose(`bad-${round}.img`);
      for (const line of [
        "ls -lR /",
        "check",
        "map",
        "head -c 99 /*",
        "deleted",
        "echo a > 7",
        "check --repair",
        "browse --block 2",
      ]) {
        await tab.type(line);
      }
      await tab.idle();
      assert.doesNotMatch(await tab.log(), /start afresh/, `${sample}, round ${round}`);
    }
  }
  await tab.close();
});
