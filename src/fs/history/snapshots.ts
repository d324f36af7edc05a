import * as Result from "effect/Result";
import { BLOCK_SIZE } from "../../store/block-store.ts";
import { Problem } from "../../support/problem.ts";
import { formatBytes, formatCount } from "../../support/text.ts";
import type { Filesystem } from "../filesystem.ts";
import { IMAGE_BYTES } from "./image.ts";
import { Journal, RECORD_BYTES } from "./journal.ts";
import { type Reverted, revert, usageAfterRevert } from "./revert.ts";

/** Limited because every change to the tree calls every snapshot's journal. */
const MAX_SNAPSHOTS = 256;
const MAX_NAME_LENGTH = 255;

/**
 * The approximate memory that a snapshot needs for each inode that changes. A change of attributes is never refused for
 * lack of that memory, so `take` checks in advance that there is enough for every inode.
 */
const BYTES_PER_INODE = IMAGE_BYTES + RECORD_BYTES;

const refuse = (message: string, remedy?: string, inTest?: Problem["inTest"]): Result.Result<never, Problem> =>
  Result.fail(new Problem({ message, remedy, inTest }));

/** The named snapshots of a filesystem. Each is a `Journal` that was started when the snapshot was taken. */
export class Snapshots {
  readonly #fs: Filesystem;
  readonly #byName = new Map<string, Journal>();

  constructor(fs: Filesystem) {
    this.#fs = fs;
  }

  /** Oldest first. */
  get names(): ReadonlyArray<string> {
    return [...this.#byName.keys()];
  }

  /** The journal stays the snapshot's, and is emptied when that is deleted. */
  journalOf(name: string): Journal | undefined {
    return this.#byName.get(name);
  }

  take(name: string): Result.Result<void, Problem> {
    const { space } = this.#fs;
    if (name === "" || name.length > MAX_NAME_LENGTH) {
      const message = `the name of a snapshot has from 1 to ${MAX_NAME_LENGTH} characters.`;
      return Result.fail(new Problem({ code: "MEMFSD_INVALID", message }));
    }
    if (this.#byName.has(name)) return refuse(`there is a snapshot "${name}" already.`, "Delete it first.");
    if (this.#byName.size >= MAX_SNAPSHOTS) return refuse(`a mount keeps at most ${MAX_SNAPSHOTS} snapshots.`);
    const held = space.historyBlocks * BLOCK_SIZE;
    const limit = space.historyLimit * BLOCK_SIZE;
    if (held + space.used.inodes * BYTES_PER_INODE > limit) {
      return refuse(
        `there is no room for a snapshot of ${formatCount(space.used.inodes)} inodes: ` +
          `snapshots hold ${formatBytes(held)}, and may hold ${formatBytes(limit)}.`,
        "Delete one, or mount with a larger --snapshot-size.",
        { remedy: "Delete one, or mount with a larger `snapshotSize`." },
      );
    }
    const journal = new Journal(space);
    this.#fs.watch(journal);
    this.#byName.set(name, journal);
    return Result.void;
  }

  delete(name: string): Result.Result<void, Problem> {
    return Result.map(this.#find(name), (journal) => {
      this.#fs.unwatch(journal);
      journal.clear();
      this.#byName.delete(name);
    });
  }

  /** Checks that the snapshot exists and would fit the mount, as `restore` does, but changes nothing. */
  checkRestore(name: string): Result.Result<Journal, Problem> {
    return Result.flatMap(this.#find(name), (journal) => {
      const { used, limits, overdraft } = this.#fs.space;
      // A snapshot may have been taken while the overdraft was in use.
      const most = { ...limits, blocks: limits.blocks + overdraft.allowed };
      const needed = usageAfterRevert(this.#fs, journal);
      if ((["blocks", "inodes"] as const).every((kind) => needed[kind] <= Math.max(most[kind], used[kind]))) {
        return Result.succeed(journal);
      }
      return refuse(
        `the snapshot "${name}" does not fit the mount: ` +
          `it needs ${formatBytes(needed.blocks * BLOCK_SIZE)} and ${formatCount(needed.inodes)} inodes.`,
        "Grow the mount with memfsd resize.",
        { remedy: "Grow the mount with fs.resize()." },
      );
    });
  }

  restore(name: string): Result.Result<Reverted, Problem> {
    return Result.map(this.checkRestore(name), (journal) => {
      this.#fs.unwatch(journal);
      const reverted = revert(this.#fs, journal);
      journal.clear();
      this.#fs.watch(journal);
      return reverted;
    });
  }

  #find(name: string): Result.Result<Journal, Problem> {
    const journal = this.#byName.get(name);
    if (journal !== undefined) return Result.succeed(journal);
    const remedy = this.#byName.size > 0 ? `The snapshots are: ${this.names.join(", ")}.` : "This mount has none.";
    return refuse(`there is no snapshot "${name}".`, remedy);
  }
}
