/** A simulated power cut, which reverts the tree to its durable state. docs/power-cuts.md describes the model. */

import { BLOCK_SIZE } from "../../store/block-store.ts";
import { seededRandom } from "../../support/random.ts";
import type { Binding, Name } from "../entries.ts";
import type { Filesystem } from "../filesystem.ts";
import type { Directory, Inode, RegularFile } from "../inode.ts";
import type { Durability } from "./durability.ts";
import { attributesOf, type State } from "./image.ts";
import type { Difference } from "./journal.ts";
import { revert } from "./revert.ts";

const SECTOR_SIZE = 512;
const SECTORS_PER_BLOCK = BLOCK_SIZE / SECTOR_SIZE;

/** Of the blocks written since the last sync, 40% are lost, 40% survive, and 20% keep only their first sectors. */
function* survivingSpans(file: RegularFile, durability: Durability, random: () => number): Generator<[bigint, number]> {
  for (const { start, end } of durability.pendingRuns(file)) {
    for (let block = start; block < end; block++) {
      const draw = random();
      const sectors =
        draw < 0.4 ? 0 : draw < 0.8 ? SECTORS_PER_BLOCK : 1 + Math.floor(random() * (SECTORS_PER_BLOCK - 1));
      const offset = BigInt(block) * BigInt(BLOCK_SIZE);
      const length = Math.min(sectors * SECTOR_SIZE, Number(file.size - offset));
      if (length > 0) yield [offset, length];
    }
  }
}

type Names = Map<Directory, Map<Name, Binding | undefined>>;

const namesOf = (names: Names, directory: Directory): Map<Name, Binding | undefined> =>
  names.getOrInsertComputed(directory, () => new Map());

/**
 * Walks the durable entries from the root, and returns the link count of every inode reached. Adds to `names` the
 * entries that must be restored or removed. A directory can have two durable names after a partly synced rename. It
 * keeps the one that is found first, which also breaks any loop.
 */
const countDurableLinks = (root: Directory, durability: Durability, names: Names): ReadonlyMap<Inode, number> => {
  const linkCounts = new Map<Inode, number>([[root, 2]]);
  const addLinks = (inode: Inode, count: number): void =>
    void linkCounts.set(inode, (linkCounts.get(inode) ?? 0) + count);
  for (const directory of linkCounts.keys()) {
    if (directory.kind !== "directory") continue;
    for (const [name, binding] of durability.names.get(directory) ?? []) namesOf(names, directory).set(name, binding);
    for (const { name, target } of durability.entriesOf(directory)) {
      if (target.kind !== "directory") addLinks(target, 1);
      else if (linkCounts.has(target)) namesOf(names, directory).set(name, undefined);
      else {
        addLinks(target, 2);
        addLinks(directory, 1);
      }
    }
  }
  return linkCounts;
};

/** The difference that turns the live tree into the durable one. Inodes that no durable name reaches are removed. */
const durableTree = (fs: Filesystem, durability: Durability, seed: number | undefined): Difference => {
  const names: Names = new Map();
  const states = new Map<Inode, State | null>();
  const linkCounts = countDurableLinks(fs.root, durability, names);
  const random = seed === undefined ? undefined : seededRandom(seed);
  for (const [inode, linkCount] of linkCounts) {
    if (!durability.states.has(inode) && linkCount === inode.linkCount) continue;
    if (random !== undefined && inode.kind === "file") {
      durability.syncSpans(inode, survivingSpans(inode, durability, random));
    }
    const state = durability.stateOf(inode);
    states.set(inode, { ...attributesOf(state), data: state.data, linkCount });
  }
  for (const lost of fs.allInodes().filter((inode) => !linkCounts.has(inode))) {
    states.set(lost, null);
    if (lost.kind === "directory") for (const { name } of lost.entries.all()) namesOf(names, lost).set(name, undefined);
  }
  return { states, names };
};

/**
 * Reverts the tree to its durable state. Every inode but the root gets a new id, so that descriptors opened before get
 * ESTALE. With a `seed`, a pseudo-random part of the unsynced data survives; without one, none does.
 */
export const cutPower = (fs: Filesystem, durability: Durability, seed: number | undefined): void => {
  const difference = durableTree(fs, durability, seed);
  fs.unwatch(durability);
  revert(fs, difference);
  durability.clear();
  fs.watch(durability);
  for (const inode of fs.allInodes()) if (inode !== fs.root) fs.assignNewId(inode);
  fs.store.flush();
};
