/** Random work on a filesystem, mixed with snapshots, restores and power cuts, against copies of the whole tree. */
import { expect, test } from "bun:test";
import * as Effect from "effect/Effect";
import * as Result from "effect/Result";
import * as fc from "fast-check";
import { entriesAt } from "../../src/daemon/worker/export-entries.ts";
import { markAccessed } from "../../src/fs/access-time.ts";
import { setAttributes } from "../../src/fs/attributes.ts";
import { copy, fallocate, write } from "../../src/fs/contents.ts";
import { create } from "../../src/fs/create.ts";
import { setFlags } from "../../src/fs/flags.ts";
import { Durability } from "../../src/fs/history/durability.ts";
import { Journal } from "../../src/fs/history/journal.ts";
import { cutPower } from "../../src/fs/history/power-cut.ts";
import { Snapshots } from "../../src/fs/history/snapshots.ts";
import { checkInvariants } from "../../src/fs/invariants.ts";
import { link, rmdir, unlink } from "../../src/fs/names.ts";
import { rename } from "../../src/fs/rename.ts";
import { removeXattr, setXattr } from "../../src/fs/xattrs.ts";
import { makeFilesystem } from "../../src/server/server.ts";
import { makeSettings } from "../../src/settings/settings.ts";
import { holds } from "../support/fuzzing.ts";

const CALLER = { uid: 1, gid: 1, isCapable: () => false, isInGroup: () => true };

const bytesOf = ({ size, data }) => {
  const bytes = Buffer.alloc(Number(size));
  data?.read(0n, bytes);
  return Bun.hash(bytes);
};

/** Tells inodes apart, though a restore gives them new numbers. */
const serials = new WeakMap();
const serialOf = (inode) => serials.getOrInsert(inode, inode.id);

/** All of a tree, by walking it. */
const dump = (inode) => {
  const { mode, uid, gid, linkCount, flags, accessTime, modifyTime, changeTime, size, blockCount } = inode;
  const entries = [];
  inode.entries?.visitBelow(Number.POSITIVE_INFINITY, ({ name, target }) => entries.push([name, dump(target)]));
  const own = {
    serial: serialOf(inode),
    mode,
    uid,
    gid,
    linkCount,
    flags,
    accessTime,
    modifyTime,
    changeTime,
    size,
    blockCount,
  };
  return { ...own, xattrs: [...(inode.xattrs ?? [])], entries, bytes: inode.kind === "file" && bytesOf(inode) };
};

/** The model of durability, written the slow way: a full copy of each inode as it was last synced. */
class Disk {
  copies = new Map();

  sync(inode) {
    const entries = inode.entries
      ?.all()
      .toSorted((a, b) => a.position - b.position)
      .map(({ name, target }) => [name, target]);
    this.copies.set(inode, { mode: inode.mode, bytes: inode.kind === "file" && bytesOf(inode), entries });
  }

  syncAll(fs) {
    for (const inode of fs.allInodes()) this.sync(inode);
  }

  /** Path, mode and bytes of all that the root reaches, breadth first. */
  list(root) {
    const seen = new Set([root]);
    const queue = [["", root]];
    for (const [path, inode] of queue) {
      for (const [name, target] of this.copies.get(inode).entries ?? []) {
        if (target.kind !== "directory" || !seen.has(target)) queue.push([`${path}/${name}`, target]);
        seen.add(target);
      }
    }
    return queue.map(([path, inode]) => [path, this.copies.get(inode).mode, this.copies.get(inode).bytes]);
  }
}

/** What a step returns if it could not be made. */
const REFUSED = Effect.fail("refused");

const makeWorld = () => {
  const choices = { blocks: 40, inodes: 24, userBlocks: 30, groupInodes: 20, historyBlocks: 60 };
  const fs = makeFilesystem(makeSettings(choices, 2 ** 30).server);
  const [snapshots, durability, disk] = [new Snapshots(fs), new Durability(fs), new Disk()];
  fs.watch(durability);
  disk.syncAll(fs);
  const trees = new Map();
  let exporting = null;

  const pick = (index, kind) => {
    const all = fs.allInodes().filter((inode) => kind === undefined || inode.kind === kind);
    return all.sort((a, b) => a.id - b.id)[index % all.length];
  };
  const place = (index) => ({ parent: pick(index >> 2, "directory"), name: "abcd"[index & 3] });
  const onFile = (index, action) => (pick(index, "file") ? action(pick(index, "file")) : REFUSED);
  const make = (mode) => (a, b) =>
    Effect.map(
      create(fs, place(a).parent, place(a).name, { mode, umask: 0, target: "t".repeat(b % 200) }, CALLER),
      (inode) => {
        inode.lookupCount = b & 1;
        disk.sync(inode);
      },
    );
  const exported = (journal) =>
    entriesAt(journal, fs.root)
      .map(({ read, size, ...entry }) => ({
        ...entry,
        xattrs: [...(entry.xattrs ?? [])],
        bytes: bytesOf({ size, data: size > 0n ? { read } : undefined }),
      }))
      .toArray();

  const steps = {
    create: make(0o100644),
    mkdir: make(0o40755),
    symlink: make(0o120777),
    link: (a, b) => (pick(a).linkCount > 0 ? link(fs, pick(a), place(b).parent, place(b).name) : REFUSED),
    unlink: (a) => unlink(fs, place(a).parent, place(a).name),
    rmdir: (a) => rmdir(fs, place(a).parent, place(a).name),
    rename: (a, b, c) => rename(fs, place(a), place(b), c % 4 === 0 ? 2 : 0, CALLER),
    write: (a, b, c) => onFile(a, (file) => write(fs, file, BigInt(b), Buffer.alloc(c % 20000, 1 + (c % 255)), CALLER)),
    scatter: (a, b) =>
      onFile(a, (file) =>
        Effect.forEach([0, 2, 4, 6, 8], (block) => write(fs, file, BigInt(block * 4096), Buffer.of(b), CALLER)),
      ),
    truncate: (a, b) => onFile(a, (file) => setAttributes(fs, file, { size: BigInt(b) }, CALLER)),
    fallocate: (a, b, c) =>
      onFile(a, (file) => fallocate(fs, file, [0, 1, 3][c % 3], BigInt(b), BigInt(1 + c), CALLER)),
    copy: (a, b, c) =>
      onFile(a, (file) =>
        copy(fs, { file, offset: 0n }, { file: pick(b, "file"), offset: BigInt(c & 0x3001) }, c, CALLER),
      ),
    chown: (a, b) => setAttributes(fs, pick(a), { uid: b % 3, gid: b % 2, permissions: b & 0o777 }, CALLER),
    chattr: (a, b) => setFlags(fs, pick(a), b & 0x40),
    xattr: (a, b) =>
      b % 3 === 0 ? removeXattr(fs, pick(a), "user.k") : setXattr(fs, pick(a), "user.k", "v".repeat(b % 900), 0),
    read: (a) => markAccessed(fs, pick(a)),
    forget: (a) => (pick(a) === fs.root ? REFUSED : fs.forget(pick(a).id, 1)),
    fsync: (a) => {
      durability.sync(pick(a));
      disk.sync(pick(a));
    },
    fdatasync: (a) =>
      onFile(a, (file) => {
        durability.syncData(file);
        disk.copies.get(file).bytes = bytesOf(file);
      }),
    snapshot: (a) => {
      if (Result.isFailure(snapshots.take(`${a % 3}`))) return REFUSED;
      trees.set(`${a % 3}`, dump(fs.root));
    },
    deleteSnapshot: (a) => Effect.fromResult(snapshots.delete(`${a % 5}`)),
    restore: (a) => {
      if (Result.isFailure(snapshots.restore(`${a % 3}`))) return REFUSED;
      expect(dump(fs.root)).toEqual(trees.get(`${a % 3}`));
      durability.clear();
      disk.syncAll(fs);
    },
    export: () => {
      if (exporting === null) {
        const journal = new Journal(fs.space);
        fs.watch(journal);
        exporting = { journal, entries: exported(journal) };
        return;
      }
      expect(exported(exporting.journal)).toEqual(exporting.entries);
      fs.unwatch(exporting.journal);
      exporting.journal.clear();
      exporting = null;
    },
    powerCut: (a) => {
      const isTorn = a % 3 === 0;
      const listed = () => disk.list(fs.root).map((row) => (isTorn ? row.slice(0, 2) : row));
      const expected = listed();
      cutPower(fs, durability, isTorn ? a : undefined);
      disk.syncAll(fs);
      expect(listed()).toEqual(expected);
    },
  };
  return { fs, steps };
};

const COMMON = ["create", "mkdir", "rename", "rename", "write", "write", "fsync", "fsync", "unlink"];

const { steps: allSteps, fs: unused } = makeWorld();
unused.store.close();
const KINDS = Object.keys(allSteps);
const number = fc.noBias(fc.nat(40_000));
const step = fc.tuple(fc.noBias(fc.constantFrom(...KINDS, ...COMMON)), number, number, number);

holds(
  "restores, exports and power cuts give the tree that a full copy would, and the invariants always hold",
  { runs: 300, shares: { refused: 0.1, ...Object.fromEntries(KINDS.map((kind) => [kind, 0.0003])) } },
  fc.array(step, { maxLength: 150, size: "max" }),
  (sequence, count) => {
    const { fs, steps } = makeWorld();
    try {
      for (const [kind, ...numbers] of sequence) {
        const effect = steps[kind](...numbers) ?? Effect.void;
        count(Effect.runSync(Effect.match(effect, { onSuccess: () => kind, onFailure: () => "refused" })));
        fs.store.flush();
        checkInvariants(fs);
      }
    } finally {
      fs.store.close();
    }
  },
);

test.each([
  ["a link count", ({ root }) => root.linkCount++, "wrong link count"],
  ["the blocks", ({ space, root }) => space.charge(root, 1, 0), "blocks do not add up"],
  ["a quota", ({ root }) => Object.assign(root, { uid: 5 }), "quota of user 5"],
  [
    "a reference",
    ({ store }) => store.retain(store.allocate(1, "live").start, 1, "live"),
    "shared blocks are miscounted",
  ],
])("the invariants notice damage to %s", (_, damage, message) => {
  const { fs } = makeWorld();
  damage(fs);
  expect(() => checkInvariants(fs)).toThrow(message);
  fs.store.close();
});
