/** On a mount, scripts run inside it. So `--workload ./save` does not find the `save` that its user sees. */
import { existsSync, statSync } from "node:fs";
import { isAbsolute, join, resolve } from "node:path";
import { attempt } from "../support/attempts.ts";
import { EXIT } from "../support/exit-statuses.ts";
import { printable } from "../support/text.ts";
import { showOnTerminal } from "./output.ts";
import { wordsOf } from "./shell-words.ts";

interface Ending {
  /** Undefined if the time ran out. */
  readonly status: number | undefined;
  readonly stderr: Buffer;
}

/** How shells and interpreters say it. A status does not tell: `sh save` exits with 2, and `./save | cat` with 0. */
const SAYS_MISSING = /not found|no such file|cannot find|could not open/i;

/** A file that the script names and has not found, and that lies in the present directory. */
const misplacedFile = (script: string, stderr: Buffer, mountpoint: string): string | undefined => {
  const complaints = `${stderr}`.split("\n").filter((line) => SAYS_MISSING.test(line));
  return wordsOf(script).find(
    (word) =>
      !isAbsolute(word) &&
      complaints.some((line) => line.includes(word.replace(/^\.\//, ""))) &&
      attempt(() => statSync(word).isFile()) &&
      !existsSync(join(mountpoint, word)),
  );
};

/** Returns a function to show each run of a script to. It names the cause on stderr, once, if that is the cause. */
export const explainMissingScripts = (mountpoint: string): ((script: string, ending: Ending) => void) => {
  const passed = new Set<string>();
  let hasExplained = false;
  return (script, { status, stderr }) => {
    const lacksCommand = status === EXIT.notFound;
    // What a script misses after it has passed is what a crash has lost.
    if (hasExplained || status === undefined || (passed.has(script) && !lacksCommand)) return;
    if (status === 0) passed.add(script);
    const file = misplacedFile(script, stderr, mountpoint);
    if (file === undefined && !lacksCommand) return;
    hasExplained = true;
    const advice =
      file === undefined
        ? "Name a program that lies elsewhere by its absolute path."
        : `Name ${file} by its absolute path: ${resolve(file)}`;
    showOnTerminal("");
    process.stderr.write(`${printable(`Scripts run inside the mount, ${mountpoint}. ${advice}`)}\n`);
  };
};
