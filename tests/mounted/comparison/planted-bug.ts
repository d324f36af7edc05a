import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const PROJECT = join(import.meta.dir, "../../..");

/** A copy of the daemon's source with one piece of text replaced, and the command that runs it. */
export const plantBug = ({ file, correct, wrong }) => {
  const pieces = readFileSync(join(PROJECT, file), "utf8").split(correct);
  if (pieces.length !== 2) throw new Error(`${file} must hold this exactly once: ${correct}`);
  const copy = mkdtempSync(join(tmpdir(), "memfsd-planted-"));
  for (const part of ["ffi", "src", "package.json"]) cpSync(join(PROJECT, part), join(copy, part), { recursive: true });
  symlinkSync(join(PROJECT, "node_modules"), join(copy, "node_modules"));
  writeFileSync(join(copy, file), pieces.join(wrong));
  return {
    command: [process.execPath, join(copy, "src/main.ts")],
    [Symbol.dispose]: () => rmSync(copy, { recursive: true }),
  };
};
