/** What a workload did, in order. `recorder.ts` writes it, and all other files only read it. */
import type { Timestamp } from "../../../ffi/clock.ts";
import type { Binding, Name } from "../../fs/entries.ts";
import type { Image, State } from "../../fs/history/image.ts";
import type { Directory, Inode } from "../../fs/inode.ts";
import type { FileData } from "../../store/file-data.ts";

/** The unit that a disk writes whole or not at all. */
export const SECTOR = 512n;

/** What a step makes durable. */
export type Sync =
  /** Everything, as sync(2) does. */
  | { readonly scope: "tree" }
  /** All of one inode, as fsync(2) does. For a directory, `ancestors` has it and those above it. */
  | { readonly scope: "inode"; readonly inode: Inode; readonly ancestors: ReadonlyArray<Directory> }
  /** A file's data and size, as fdatasync(2) does. */
  | { readonly scope: "data"; readonly inode: Inode }
  /** A file's last write and its size, as O_DSYNC does. */
  | { readonly scope: "write"; readonly inode: Inode };

/** How a call was made to fail. */
export type Failure =
  /** With `dropsData`, a rule has dropped the file's pending data, which then happens under every model. */
  | { readonly kind: "errno"; readonly errno: string; readonly dropsData?: boolean }
  | { readonly kind: "short"; readonly written: number; readonly wanted: number };

/** One thing that the workload did: a call, a piece of output or a mark. A crash can come between any two. */
export interface Step {
  /** Its place in the record. The point `index + 1` is right after it. */
  readonly index: number;
  /** A call's name, as in a trace, or "print", "mark", "sync", or "dsync" for the end of an O_DSYNC write. */
  readonly op: string;
  /** The path of a call, the text of a print, or the label of a mark. */
  readonly path: string;
  /** The new name, for a rename or a link. */
  readonly to?: string | undefined;
  /** Such as `3@0` for a write. */
  readonly detail?: string | undefined;
  readonly inode?: Inode | undefined;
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
  readonly before: Binding | undefined;
  readonly after: Binding | undefined;
}

/** What a change does. */
export type Alteration =
  /**
   * A rename has two rebindings, and they reach the disk together. If it moves something to another directory,
   * `destination` has that directory and those above it.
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
  /** Whether the kernel wrote back any store through a mapping. */
  readonly hasMappedWrites: boolean;
}

/** Whether the workload has told somebody something, which a check may take as a promise. */
export const isAcknowledgement = ({ op }: Step): boolean => op === "print" || op === "mark";

/** Names, attributes and truncations: what Linux filesystems put in their journal. All other changes are writes. */
export const isMetadata = (change: Change): boolean =>
  change.kind === "size" ? change.isShrink : change.kind !== "data";

export const isWrite = (change: Change): boolean => !isMetadata(change);

/** The step that is right before a point. The first point has none. */
export const stepBefore = ({ steps }: Recording, point: number): Step | undefined => steps[point - 1];
