/**
 * Export format 1. memfsd 0.1.0 wrote `export/format-1.tar`, which has every kind of entry and attribute.
 * `export/format-1.txt` is what `export/list.sh` printed of the mount that it came from.
 */
import { expect } from "bun:test";
import { readFileSync } from "node:fs";
import { shell, withShell } from "./shell.ts";

const { test } = withShell("getfattr", "lsattr");
const LISTING = readFileSync(`${import.meta.dir}/export/format-1.txt`, "utf8")
  .trimEnd()
  .split("\n");
const MOUNT = "memfsd mnt --daemon --size 8M -o noatime";
const LIST = 'bash "$HERE/export/list.sh" mnt';

test("a released export seeds whole", async () => {
  expect(await shell(`${MOUNT} --seed "$HERE/export/format-1.tar"; ${LIST}`)).toEqual(LISTING);
});

test("exported again, it is a tar that seeds whole, from stdin and compressed too", async () => {
  const lines = await shell(`${MOUNT} --seed "$HERE/export/format-1.tar"
    memfsd export mnt again.tar; memfsd unmount mnt
    tar -xOf again.tar text 2>/dev/null
    gzip < again.tar | ${MOUNT} --seed -; ${LIST}`);
  expect(lines).toEqual(["hello", ...LISTING]);
});

test("an export of an unknown format is refused, and nothing is mounted", async () => {
  const lines = await shell(`sed 's/export, format 1/export, format 9/' "$HERE/export/format-1.tar" > later.tar
    status ${MOUNT} --seed later.tar; mounts`);
  expect(lines).toEqual(["1", "0"]);
});
