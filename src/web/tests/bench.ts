// Times the page beside the terminal's program. `docs/performance.md` has the method.

import { statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { cleanUp, PAGE, ROOT, sh, Tab } from "./support";

const ROUNDS = 7;
const TREE = process.argv[2] ?? join(ROOT, "target/tmp/peers-1/tree.img");

function median(times: number[]): number {
  return times.sort((a, b) => a - b)[times.length >> 1] ?? 0;
}

/** The milliseconds from when the page next becomes busy until it is idle again. */
async function timeBusy(tab: Tab, act: () => Promise<unknown>): Promise<number> {
  const timing = await tab.page.evaluateHandle(() => {
    const log = document.getElementById("log") as HTMLElement;
    const times: number[] = [];
    new MutationObserver(() => times.push(performance.now())).observe(log, {
      attributeFilter: ["aria-busy"],
    });
    return times;
  });
  await act();
  return timing.evaluate((times) => (times[1] ?? 0) - (times[0] ?? 0));
}

function timeNative(command: string): number {
  const loop = `for round in $(seq ${ROUNDS}); do
    start=$EPOCHREALTIME; $fsdive ${TREE} -c '${command}' > /dev/null; echo $start $EPOCHREALTIME; done`;
  const pairs = sh(loop)
    .trim()
    .split("\n")
    .map((line) => line.split(" ").map(Number));
  return median(pairs.map(([start = 0, end = 0]) => 1000 * (end - start)));
}

sh("mke2fs -q -t ext4 small.img 16M; mke2fs -q -t ext4 -E lazy_journal_init=1 large.img 20G");
const results = new Map<string, number[]>();
const note = (name: string, time: number) =>
  results.set(name, [...(results.get(name) ?? []), time]);
const commands = ["check", "grep -r needle /"];

for (let round = 0; round < ROUNDS; round++) {
  for (const command of commands) {
    const tab = await Tab.open();
    note("to the prompt", await tab.page.evaluate(() => performance.now()));
    for (const name of ["small.img", "large.img"]) {
      note(`open ${name}`, await timeBusy(tab, () => tab.choose(name)));
    }

    await tab.choose(TREE);
    note(`${command}, at once`, await timeBusy(tab, () => tab.run(command)));
    await tab.close();

    const rested = await Tab.open();
    await rested.choose(TREE);
    await sleep(2000);
    note(`${command}, after 2 s`, await timeBusy(rested, () => rested.run(command)));
    note(`${command}, again`, await timeBusy(rested, () => rested.run(command)));
    await rested.close();
  }
}

console.log(`the page: ${(statSync(PAGE).size / 1e6).toFixed(1)} MB`);
for (const command of commands) {
  results.set(`${command}, native`, [timeNative(command)]);
}
for (const [name, times] of results) {
  console.log(`${name}: ${median(times).toFixed(0)} ms`);
}
await cleanUp();
