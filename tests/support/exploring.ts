import { expect, test } from "bun:test";
import * as node from "node:fs";
import { join } from "node:path";
import { mount } from "memfsd/test";
import { inUserSandbox, memfsd, runCommand } from "./cli.ts";

export const faulty = (files = {}, options = {}) => mount({ size: "32M", faults: true, files, ...options });

export const fsync = (path) => {
  const fd = node.openSync(path, "r");
  try {
    node.fsyncSync(fd);
  } finally {
    node.closeSync(fd);
  }
};

/** Runs of a byte are shortened, as in `o*512`, and a zero is `0`. */
const abridged = (bytes) =>
  bytes
    .toString("latin1")
    .replace(/(.)\1{7,}/gs, (run, byte) => `${byte}*${run.length},`)
    .replaceAll("\0", "0");

/** A tree in one line, as programs see it: `a=old d/ d/b=new`. It also checks the link counts. */
export const describeTree = (root) => {
  const names = new Map();
  const walk = (directory) => {
    const entries = node.readdirSync(join(root, directory), { withFileTypes: true });
    const subdirectories = entries.filter((entry) => entry.isDirectory()).length;
    if (node.statSync(join(root, directory)).nlink !== 2 + subdirectories)
      throw new Error(`${directory}: wrong link count`);
    return entries.flatMap((entry) => {
      const path = join(directory, entry.name);
      if (entry.isDirectory()) return [`${path}/`, ...walk(path)];
      const { ino, nlink, mode } = node.lstatSync(join(root, path));
      names.set(ino, (names.get(ino) ?? nlink) - 1);
      const marks = `${nlink > 1 ? "+" : ""}${(mode & 0o777) === 0o600 ? "!" : ""}`;
      return `${path}${marks}=${entry.isFile() ? abridged(node.readFileSync(join(root, path))) : "->"}`;
    });
  };
  const text = walk("").sort().join(" ");
  if (names.values().some((left) => left !== 0)) throw new Error(`wrong link count in ${text}`);
  return text;
};

/** The error with which an exploration rejects. */
export const rejection = (exploration) =>
  exploration.then(
    (report) => Promise.reject(new Error(`nothing was found: ${JSON.stringify(report)}`)),
    (error) => error,
  );

/** Explores scripts with the command. Resolves with the report, and the exit status as `status`. */
export const exploreScripts = async (kind, fs, workload, check, ...flags) => {
  const args = ["explore", kind, fs.path, "--workload", workload, "--check", check, "--json", ...flags];
  const { status, stdout } = await memfsd(...args);
  return { status, ...JSON.parse(stdout) };
};

/**
 * Runs a script in `inUserSandbox`, where `mnt` has been mounted by root or by the ordinary user. `$AS COMMAND` runs as
 * that one, `out` is a directory that it may write to, and `explore FLAGS` explores crashes of `$WORKLOAD` with `$CHECK`.
 */
export const inExploringSandbox = (who, { workload, check }, script) => {
  const prelude = `
    AS="${who === "root" ? "env" : "setpriv --reuid 1000 --regid 1000 --clear-groups"}"
    export PATH=/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin
    read -r -d '' WORKLOAD <<'END' || true\n${workload}\nEND
    read -r -d '' CHECK <<'END' || true\n${check}\nEND
    install -d -m 777 out
    $AS "$MEMFSD" mnt --size 8M --faults & daemon=$!
    mounted
    explore() { $AS "$MEMFSD" explore crashes mnt --workload "$WORKLOAD" --check "$CHECK" "$@"; }
  `;
  return inUserSandbox(`${prelude}\n${script}`);
};

/**
 * Explores a script with the command, on a mount that the script `setUp` has filled. The first flag may be "errors".
 * Resolves with the exit status and all that was printed.
 */
export const verdictOn = async (setUp, workload, ...flags) => {
  await using fs = await faulty({}, { size: "64M" });
  const made = await runCommand(["sh", "-ec", setUp], { cwd: fs.path });
  if (made.status !== 0) throw new Error(`the set-up has failed: ${made.stderr}`);
  const kind = flags[0] === "errors" ? flags.shift() : "crashes";
  const { status, stdout, stderr } = await memfsd("explore", kind, fs.path, "--workload", workload, ...flags);
  return { status, said: stdout + stderr };
};

/** What `verdictOn` should resolve with. */
const verdict =
  (status) =>
  (words = "") => ({ status, said: expect.stringContaining(words) });

export const passes = verdict(0);
export const finds = verdict(1);
export const declines = verdict(2);

/** A test for each row of `[name, set-up, workload, flags, verdict]`. */
export const testVerdicts = (rows) => {
  test.each(rows)("%s", async (_, setUp, workload, flags, wanted) => {
    expect(await verdictOn(setUp, workload, ...flags)).toEqual(wanted);
  });
};

/** A script that saves the line `text` to the file `name` as it should. */
export const save = (name, text) => `echo ${text} > tmp && sync tmp && mv tmp ${name} && sync .`;
