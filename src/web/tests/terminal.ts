// The terminal's program at its real prompt, in tmux, to compare the page with.

import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { EPOCH, FOLDER, FSDIVE } from "./support";

function tmux(...words: string[]): string {
  const env = { ...process.env, LC_ALL: "C.UTF-8" };
  return execFileSync("tmux", ["-u", "-S", join(FOLDER, "tmux"), ...words], {
    encoding: "utf8",
    env,
    cwd: FOLDER,
  });
}

/** The screen, once it differs from `old` and the cursor stands at an empty prompt. */
async function screenAfter(old: string): Promise<string> {
  for (let tries = 0; tries < 3000; tries++) {
    const screen = tmux("capture-pane", "-p", "-J", "-S", "-").trimEnd();
    if (screen !== old && /(\]|\(no image\))>$/.test(screen)) {
      return screen;
    }
    await sleep(10);
  }
  throw new Error(`no prompt came after:\n${old.slice(-500)}`);
}

/** Types each line, and returns all that is then on the screen, from the first prompt on. */
export async function transcriptOf(lines: string[], columns: number): Promise<string> {
  const variables = `SOURCE_DATE_EPOCH=${EPOCH} TZ=America/New_York XDG_STATE_HOME=${FOLDER}`;
  const program = `env ${variables} ${FSDIVE} --no-pager`;
  tmux(
    "start",
    ";",
    "set",
    "-g",
    "history-limit",
    "50000",
    ";",
    "new",
    "-d",
    "-x",
    String(columns),
    "-y",
    "50",
    program,
  );
  try {
    let screen = await screenAfter("");
    for (const line of lines) {
      tmux("set-buffer", "--", `${line}\r`);
      tmux("paste-buffer");
      screen = await screenAfter(screen);
    }
    return screen;
  } finally {
    tmux("kill-server");
  }
}

/** Text as a screen of so many columns keeps it: in rows, with spaces for tabs and none at the end. */
export function asOnScreen(text: string, columns: number): string {
  const expand = (line: string) =>
    line
      .split("\t")
      .reduce((done, next) => done.padEnd((Math.floor(done.length / 8) + 1) * 8) + next);
  const rows = text.split("\n").flatMap(
    (line) =>
      expand(line)
        .trimEnd()
        .match(new RegExp(`.{1,${columns}}`, "gu")) ?? "",
  );
  return rows.map((row) => row.trimEnd()).join("\n");
}
