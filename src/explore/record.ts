/** What a workload did, in order. `recorder.ts` writes it, and the other files of this folder only read it. */
import type { Timestamp } from "../../ffi/clock.ts";
import type { Binding, Name } from "../fs/entries.ts";
import type { Image, State } from "../fs/history/image.ts";
import type { Directory, Inode } from "../fs/inode.ts";
import type { FileData } from "../store/file-data.ts";

/** The unit that a disk writes whole or not at all. */
export const SECTOR = 512n;

/** One thing that the workload did: a call, a line of output or a mark. A crash can come between any two. */
export interface Step {
  /** Its place in the record. The crash point `index + 1` is right after it. */
  readonly index: number;
  /** A call's name, as in a trace, or "print", "mark", "sync", or "dsync" for the end of an O_DSYNC write. */
  readonly op: string;
  /** The path of a call, the text of a print, or the label of a mark. */
  readonly path: string;
  readonly to?: string | undefined;
  /** Such as `3@0` for a write. */
  readonly detail?: string | undefined;
  readonly inode?: Inode | undefined;
  readonly changes: Array<Change>;
  /** What the step makes durable: the whole tree, or of `inode` everything, its data, or its last write. */
  readonly sync?: "tree" | "inode" | "data" | "write" | undefined;
  /** For a sync of a directory, or a rename between two: the (new) directory, then those above it. */
  readonly ancestors?: ReadonlyArray<Directory> | undefined;
  /** Set if the call was made to fail: "EIO", "ENOSPC" or "short". */
  readonly failure?: string | undefined;
  /** Set if a rule has dropped the file's pending data, which then happens under every model. */
  readonly dropsData?: boolean | undefined;
  /** How many bytes the workload had printed, and how many marks it had made, when the step was over. */
  readonly printed: number;
  readonly marked: number;
}

export interface Rebinding {
  readonly parent: Directory;
  readonly name: Name;
  readonly before: Binding | undefined;
  readonly after: Binding | undefined;
}

export type Alteration =
  /** A rename has two or three rebindings, and they reach the disk together. */
  | { readonly kind: "name"; readonly rebindings: ReadonlyArray<Rebinding> }
  /** Whole sectors as they were after the write, since that is what a disk gets. No `bytes` means a hole. */
  | {
      readonly kind: "data";
      readonly start: bigint;
      readonly end: bigint;
      readonly bytes: Uint8Array | FileData | undefined;
    }
  | { readonly kind: "size"; readonly size: bigint; readonly isShrink: boolean }
  | { readonly kind: "attributes"; readonly state: State };

/** A part of a call that can reach the disk by itself. An appending write has two: its data, and the new size. */
export type Change = Alteration & {
  /** Its place among all changes of the record. */
  readonly id: number;
  readonly step: Step;
  /** For a name, the inode that was named, moved or unnamed. */
  readonly inode: Inode;
  readonly time: Timestamp;
};

export interface Recording {
  readonly steps: ReadonlyArray<Step>;
  readonly changes: ReadonlyArray<Change>;
  /** The first state of each inode that had no name when the recording began, as a new one has not. */
  readonly newInodes: ReadonlyMap<Inode, Image>;
  /** The inodes that had no name when it ended. */
  readonly namelessAtEnd: ReadonlySet<Inode>;
  /** Whether the kernel wrote back any store through a mapping. */
  readonly hasMappedWrites: boolean;
}

export const isAcknowledgement = ({ op }: Step): boolean => op === "print" || op === "mark";

/** A write of which only some sectors reached the disk. */
export interface Tear {
  readonly change: Change & { readonly kind: "data" };
  /** The bytes from `start` up to `end` did not reach the disk. */
  readonly start: bigint;
  readonly end: bigint;
  /** Whether the file grew only as far as `start`. */
  readonly isCutShort: boolean;
}

/** One state of the disk: the first `point` steps have happened, and all their changes survive but these. */
export interface Crash {
  readonly point: number;
  readonly lost: ReadonlySet<Change>;
  readonly tear?: Tear | undefined;
}
