/** The invariants that hold between any two operations. Checking them walks the whole tree, so only tests do it. */
import { ok as assert, deepStrictEqual as assertEqual } from "node:assert";
import { BLOCK_SIZE } from "../store/block-store.ts";
import type { FileData } from "../store/file-data.ts";
import { linksOf } from "./entries.ts";
import type { Filesystem } from "./filesystem.ts";
import { Journal } from "./history/journal.ts";
import type { Inode } from "./inode.ts";
import { inodeSpaceOf } from "./space.ts";

const sum = <A>(items: ReadonlyArray<A>, amount: (item: A) => number): number =>
  items.reduce((total, item) => total + amount(item), 0);

const checkLinks = (fs: Filesystem, inodes: ReadonlyArray<Inode>): void => {
  const reached = new Map<Inode, number>([[fs.root, 0]]);
  for (const directory of reached.keys()) {
    for (const entry of directory.kind === "directory" ? directory.entries.all() : []) {
      assert(fs.has(entry.target), `the entry ${entry.name} refers to an evicted inode`);
      assert(linksOf(entry.target).includes(entry), `the inode of ${entry.name} lacks that entry in its links`);
      reached.set(entry.target, (reached.get(entry.target) ?? 0) + 1);
      if (entry.target.kind === "directory") assert(entry.target.parent === directory, `${entry.name}/.. is wrong`);
    }
  }
  for (const inode of inodes) {
    const names = reached.get(inode) ?? 0;
    assertEqual(linksOf(inode).length, names, `inode ${inode.id} has links that are not reachable from the root`);
    assert(reached.has(inode) || inode.lookupCount > 0, `inode ${inode.id} has neither a name nor a lookup`);
    let linkCount = names;
    if (inode.kind === "directory") {
      assert(names <= 1, `directory ${inode.id} has two names`);
      assert(reached.has(inode) || inode.entries.size === 0, `directory ${inode.id} is removed but not empty`);
      linkCount = reached.has(inode)
        ? 2 + sum(inode.entries.all(), ({ target }) => Number(target.kind === "directory"))
        : 0;
    }
    assertEqual(inode.linkCount, linkCount, `inode ${inode.id} has the wrong link count`);
  }
  assertEqual(fs.hasOrphans, inodes.length > reached.size, "the count of orphans is wrong");
};

const checkUsage = ({ space }: Filesystem, inodes: ReadonlyArray<Inode>): void => {
  const blocksOf = (owned: ReadonlyArray<Inode>): number => sum(owned, ({ blockCount }) => blockCount);
  assertEqual(space.used.blocks, blocksOf(inodes), "the used blocks do not add up");
  assertEqual(
    space.usedInodeSpace,
    sum(inodes, (inode) => inodeSpaceOf(inode, inode)),
    "the inode space does not add up",
  );
  for (const [kind, key] of [
    ["user", "uid"],
    ["group", "gid"],
  ] as const) {
    for (const [id, owned] of Map.groupBy(inodes, (inode) => inode[key])) {
      const actual = { blocks: blocksOf(owned), inodes: owned.length };
      assertEqual(space.quotaUsage(kind, id) ?? actual, actual, `the quota of ${kind} ${id} does not add up`);
    }
  }
};

const checkBlocks = (fs: Filesystem, inodes: ReadonlyArray<Inode>): void => {
  const journals = fs.watchers.filter((watcher) => watcher instanceof Journal);
  const images = Map.groupBy(
    journals.flatMap(({ states }) => [...states.values()].filter((image) => image !== null)),
    (image) => image,
  );
  for (const [image, uses] of images) assertEqual(image.journalCount, uses.length, "an image miscounts its journals");
  const files = inodes.filter((inode) => inode.kind === "file");
  const dataOf = (states: ReadonlyArray<{ readonly data?: FileData | undefined }>) =>
    states
      .flatMap(({ data }) => data?.storedRuns ?? [])
      .map(({ start, end, value }) => [start + value, end + value] as const);
  fs.store.checkReferences(dataOf(files), dataOf([...images.keys()]));

  for (const { data, size, id } of files) {
    const tail = new Uint8Array(Number(-size & BigInt(BLOCK_SIZE - 1)));
    data?.read(size, tail);
    assert(
      tail.every((byte) => byte === 0),
      `file ${id} has bytes past its end`,
    );
  }
  if (journals.every(({ states, names }) => states.size + names.size === 0)) {
    assertEqual(fs.space.historyBlocks, 0, "space is charged to history, but no journal has a record");
  }
};

/** Throws unless link counts, space and quota usage, and block reference counts all agree with the tree. */
export const checkInvariants = (fs: Filesystem): void => {
  const inodes = fs.allInodes();
  checkLinks(fs, inodes);
  checkUsage(fs, inodes);
  checkBlocks(fs, inodes);
};
