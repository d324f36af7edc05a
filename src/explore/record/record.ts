/** What a workload did, in order. `recorder.ts` writes it, and all other files only read it. */
import type { Timestamp } from "../../../ffi/clock.ts";
import type { Binding, Name } from "../../fs/entries.ts";
import type { Image, State } from "../../fs/history/image.ts";
import type { Directory, Inode } from "../../fs/inode.ts";
import type { FileData } from "../../store/file-data.ts";

/** The unit that a disk writes whole or not at all. */
export const SECTOR = 512n;

/** The bytes of a file from `start` up to `end`. */
export interface ByteRange {
  readonly start: bigint;
  readonly end: bigint;
}

/** What a sync asks for. */
export type SyncScope =
  /** Everything, as sync(2) does. */
  | { readonly scope: "tree" }
  /** All of one inode, as fsync(2) does. For a directory, `ancestors` has it and those above it. */
  | { readonly scope: "inode"; readonly inode: Inode; readonly ancestors: ReadonlyArray<Directory> }
  /** A file's data and size, as fdatasync(2) does. With a `range` only that data, as msync(2) does. */
  | { readonly scope: "data"; readonly inode: Inode; readonly range?: ByteRange | undefined }
  /** One write and the file's size, as O_DSYNC does. O_SYNC adds the file's attributes. */
  | { readonly scope: "write"; readonly inode: Inode; readonly withAttributes: boolean };

/** What a step makes durable. */
export type Sync =
  /** It covers only the steps before the point `askedAt`. Others may be recorded while the sync is under way. */
  | (SyncScope & { readonly askedAt: number })
  /** The step's own changes, as they happen. So it is on a mount with `-o sync`. */
  | { readonly scope: "step" };

/** A process that has made calls in the mount. After an `exec` it is another program. */
export interface Program {
  /** The process id, or 0 if the daemon cannot see it. */
  readonly pid: number;
  /** Its command line, or "" if that is not known. */
  readonly command: string;
  /** Whether it is known to have no seccomp filter, so that its `sync` and `msync` cannot have been seen. */
  readonly isUnfiltered: boolean;
}

/** How a call was made to fail. */
export type Failure =
  /** With `dropsData`, a rule has dropped the file's pending data, which then happens under every model. */
  | { readonly kind: "errno"; readonly errno: string; readonly dropsData?: boolean }
  | { readonly kind: "short"; readonly written: number; readonly wanted: number };

/** One thing that the workload did: a call, a piece of output or a mark. A crash can come between any two. */
export interface Step {
  /** Its place in the record. The point `index + 1` is right after it. */
  readonly index: number;
  /** A call's name, as in a trace, or "print", "mark", "exit", "sync", or "dsync" for the end of an O_DSYNC write. */
  readonly op: string;
  /** The path of a call, the text of a print, or the label of a mark. */
  readonly path: string;
  /** The new name, for a rename or a link. */
  readonly to?: string | undefined;
  /** Such as `3@0` for a write. */
  readonly detail?: string | undefined;
  readonly inode?: Inode | undefined;
  readonly program?: Program | undefined;
  /** Whether it is a write by which the kernel has sent stores through a mapping. */
  readonly isMapped?: boolean | undefined;
  /** Whether it may be an `msync` of a process whose mappings cannot be read, as when that is not dumpable. */
  readonly isRangeHidden?: boolean | undefined;
  /** Whether it is a truncation to 0. That has no change if the file was empty already. */
  readonly isEmptying?: boolean | undefined;
  readonly changes: ReadonlyArray<Change>;
  readonly sync?: Sync | undefined;
  readonly failure?: Failure | undefined;
  /** How many bytes the workload had printed when the step was over. */
  readonly printed: number;
  /** How many marks it had made. */
  readonly marked: number;
}

/** One name, and what it referred to before and after a call. */
export interface Rebinding {
  readonly parent: Directory;
  readonly name: Name;
  /** The path that the name had then, from the root and in Latin-1. */
  readonly path: string;
  readonly before: Binding | undefined;
  readonly after: Binding | undefined;
}

/** What a change does. */
export type Alteration =
  /**
   * A rename has two rebindings, and they reach the disk together. `destination` has each directory into which it
   * moves something from another, and those above.
   */
  | {
      readonly kind: "name";
      readonly rebindings: ReadonlyArray<Rebinding>;
      readonly destination: ReadonlyArray<Directory>;
    }
  /** Whole sectors as they were after the write, since that is what a disk gets. No `bytes` means a hole. */
  | {
      readonly kind: "data";
      readonly start: bigint;
      readonly end: bigint;
      readonly bytes: Uint8Array | FileData | undefined;
    }
  /** Blocks that fallocate(2) has set aside. */
  | { readonly kind: "reservation"; readonly start: bigint; readonly end: bigint }
  | { readonly kind: "size"; readonly size: bigint; readonly isShrink: boolean }
  | { readonly kind: "attributes"; readonly state: State };

/** A part of a step that can reach the disk by itself. An appending write has two: its data, and the new size. */
export type Change = Alteration & {
  /** Its place among all changes of the record. */
  readonly id: number;
  readonly step: Step;
  /** For a name, the inode that was named, moved or unnamed. */
  readonly inode: Inode;
  readonly time: Timestamp;
};

export type ChangeOf<Kind extends Change["kind"]> = Change & { readonly kind: Kind };

export interface Recording {
  readonly steps: ReadonlyArray<Step>;
  readonly changes: ReadonlyArray<Change>;
  /** All that the workload has printed. */
  readonly output: Buffer;
  /** The first state of each inode that had no name when the recording began, as a new one has not. */
  readonly newInodes: ReadonlyMap<Inode, Image>;
  /** The inodes that had no name when it ended. */
  readonly namelessAtEnd: ReadonlySet<Inode>;
}

/** Whether the workload has told somebody something, which a check may take as a promise. */
export const isAcknowledgement = ({ op }: Step): boolean => op === "print" || op === "mark" || op === "exit";

/** Names, attributes and truncations: what Linux filesystems put in their journal. All other changes are writes. */
export const isMetadata = (change: Change): boolean =>
  change.kind === "size" ? change.isShrink : change.kind === "name" || change.kind === "attributes";

export const isWrite = (change: Change): boolean => !isMetadata(change);

/** The step that is right before a point. The first point has none. */
export const stepBefore = ({ steps }: Recording, point: number): Step | undefined => steps[point - 1];

/** The inodes whose sync would force a change: for a name its directories, and otherwise its own. */
export const ownersOf = (change: Alteration & { readonly inode: Inode }): ReadonlyArray<Inode> =>
  change.kind === "name" ? [...new Set(change.rebindings.map(({ parent }) => parent))] : [change.inode];

/** The inodes to which a change gives a name. An exchange has two. */
export const namedBy = (change: Alteration): ReadonlyArray<Inode> =>
  change.kind === "name" ? change.rebindings.flatMap(({ after }) => after?.target ?? []) : [];

/** A directory, and those above it. */
export const ancestorsOf = (directory: Directory): ReadonlyArray<Directory> => {
  const all = new Set([directory]);
  for (const { parent } of all) all.add(parent);
  return [...all];
};

/** What fsync(2) of an inode asks for. */
export const fsyncOf = (inode: Inode): SyncScope => ({
  scope: "inode",
  inode,
  ancestors: inode.kind === "directory" ? ancestorsOf(inode) : [],
});
