/** Making archives for the tests, and seeing what they seed. */

import { closeSync, mkdtempSync, writeFileSync } from "node:fs";
import * as Effect from "effect/Effect";
import { SEEK_DATA, SEEK_HOLE } from "../../ffi/constants.ts";
import { memfdCreate } from "../../ffi/io.ts";
import { read, seek } from "../../src/fs/contents.ts";
import { checkInvariants } from "../../src/fs/invariants.ts";
import { list } from "../../src/fs/listing.ts";
import { seed } from "../../src/seed/seed.ts";
import { describeProblem } from "../../src/support/plain-problem.ts";
import { encodeRecord } from "../../src/tar/pax.ts";
import { encodeHeader, paddingAfter } from "../../src/tar/tar-header.ts";
import { writeTar } from "../../src/tar/tar-writer.ts";
import { run } from "../support/commands.ts";
import { scriptedKernel } from "../support/scripted-kernel.ts";

export const latin1 = (text) => Buffer.from(text, "latin1");

export const time = (seconds, nanoseconds = 0) => ({ seconds: BigInt(seconds), nanoseconds });

/** An entry for the writer. `data` is a file's text, or pairs of offset and text. */
export const entry = (path, mode, { data = [], ...rest } = {}) => {
  const runs = (typeof data === "string" ? [[0n, data]] : data).filter(([, text]) => text !== "");
  const spans = runs.map(([offset, text]) => ({ offset, length: BigInt(text.length) }));
  const size = spans.reduce((_, { offset, length }) => offset + length, 0n);
  const fill = (from, into) => {
    into.fill(0);
    for (const [offset, text] of runs) {
      const at = Number(offset - from);
      if (at < into.length) latin1(text.slice(Math.max(0, -at))).copy(into, Math.max(0, at));
    }
  };
  return { path, mode, uid: 0, gid: 0, modifyTime: time(1_700_000_000), size, spans, runs, read: fill, ...rest };
};

export const file = (path, data = "", rest = {}) => entry(path, 0o100644, { data, ...rest });
export const directory = (path, rest = {}) => entry(path, 0o40755, rest);
export const symlink = (path, target, rest = {}) => entry(path, 0o120777, { target, ...rest });
export const hardLink = (path, hardLinkTo) => entry(path, 0o100644, { hardLinkTo });

export const tarOf = (...entries) => Buffer.concat([...writeTar(entries)]);

/** A header and its data, for archives that the writer would not make. */
export const member = (values, data = "") =>
  Buffer.concat([
    encodeHeader({ name: "file", typeflag: "0", size: BigInt(data.length), ...values }),
    latin1(data),
    Buffer.alloc(paddingAfter(data.length)),
  ]);
export const pax = (records, typeflag = "x") =>
  member({ typeflag }, Object.entries(records).map(encodeRecord).join(""));
export const rawTar = (...members) => Buffer.concat([...members, Buffer.alloc(1024)]);

/** The binary form of an ACL, from triples of tag, permissions and id. */
export const acl = (...entries) =>
  Buffer.from(
    Uint32Array.of(2, ...entries.flatMap(([tag, permissions, id = -1]) => [tag | (permissions << 16), id])).buffer,
  ).toString("latin1");

const runsOf = (fs, inode) => {
  const runs = [];
  const next = (offset, whence) => Effect.runSync(Effect.orElseSucceed(seek(inode, offset, whence), () => undefined));
  for (let start = next(0n, SEEK_DATA); start !== undefined; ) {
    const end = next(start, SEEK_HOLE);
    const bytes = Buffer.alloc(Number(end - start));
    read(fs, inode, start, bytes);
    runs.push([start, bytes.toString("latin1")]);
    start = next(end, SEEK_DATA);
  }
  return runs;
};

const facts = ({ mode, uid, gid, modifyTime, target, device, flags, xattrs }, size, runs, links) => ({
  mode,
  uid,
  gid,
  modifyTime,
  target,
  size,
  runs,
  links,
  device: device ?? 0,
  flags: flags ?? 0,
  xattrs: Object.fromEntries(xattrs ?? []),
});

/** Every inode by its path. */
export const inodesOf = (fs) => {
  const inodes = new Map([["", fs.root]]);
  for (const [path, inode] of inodes) {
    if (inode.kind !== "directory") continue;
    list(inode, 2, (name, child) => Boolean(inodes.set(path === "" ? name : `${path}/${name}`, child)));
  }
  return inodes;
};

/** All that a seed keeps but access times, by path. */
export const treeOf = (fs) =>
  Object.fromEntries(
    inodesOf(fs)
      .entries()
      .map(([path, inode]) => {
        const [size, runs] = inode.kind === "file" ? [inode.size, runsOf(fs, inode)] : [0n, []];
        return [path, facts(inode, size, runs, inode.kind === "directory" ? 1 : inode.linkCount)];
      }),
  );

/** What `treeOf` should give for the writer's entries. */
export const expectedTree = (entries) =>
  Object.fromEntries(
    entries.map(({ path, hardLinkTo = path }) => {
      const names = entries.filter((other) => (other.hardLinkTo ?? other.path) === hardLinkTo);
      return [path, facts(names[0], names[0].size, names[0].runs, names.length)];
    }),
  );

/** An empty filesystem, whose `seed` takes a path or bytes and gives the message of its problem, if it has one. */
export const seedable = (choices = {}) => {
  const kernel = scriptedKernel({ choices: { uid: 0, gid: 0, ...choices } });
  const { fs } = kernel.session;
  const warnings = [];
  const fromPath = (path, options) =>
    Effect.runPromise(
      Effect.match(seed(fs, path, { owner: undefined, keepsRoot: [], ...options }), {
        onSuccess: (given) => void warnings.push(...given),
        onFailure: describeProblem,
      }),
    );
  return {
    fs,
    warnings,
    async seed(source, options = {}) {
      if (typeof source === "string") return fromPath(source, options);
      const fd = memfdCreate("seed");
      writeFileSync(fd, source);
      return fromPath(`/proc/self/fd/${fd}`, options).finally(() => closeSync(fd));
    },
    [Symbol.dispose]: kernel[Symbol.dispose],
  };
};

/** The tree that a source seeds. A problem throws. */
export const seededTree = async (source, options = {}, choices = {}) => {
  using target = seedable(choices);
  const problem = await target.seed(source, options);
  if (problem !== undefined) throw new Error(problem);
  return treeOf(target.fs);
};

/** The message with which a source is refused. */
export const refusalOf = async (source, choices = {}) => {
  using target = seedable(choices);
  const refusal = await target.seed(source);
  checkInvariants(target.fs);
  return refusal;
};

/** On tmpfs, which has holes, attributes and every time. */
export const scratch = () => {
  const path = mkdtempSync("/dev/shm/memfsd-archive-");
  return {
    path,
    sh: (script) => run(["sh", "-ec", script], { cwd: path, env: { ...process.env, LC_ALL: "C" } }),
    [Symbol.dispose]: () => run(["rm", "-rf", path]),
  };
};
