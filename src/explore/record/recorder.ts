import type { Timestamp } from "../../../ffi/clock.ts";
import type { Filesystem } from "../../fs/filesystem.ts";
import { attributesOf, capture, type Image, type State } from "../../fs/history/image.ts";
import type { Inode, RegularFile } from "../../fs/inode.ts";
import { offsetInBlock } from "../../store/blocks.ts";
import { FileData } from "../../store/file-data.ts";
import { splitAtSyncedRanges } from "./msync-ranges.ts";
import { type Alteration, type Change, type Recording, SECTOR, type Step } from "./record.ts";

/** The approximate heap size of a step with its changes, and of what the search keeps for it. */
const STEP_BYTES = 1024;

/** The same for one entry of a map of extended attributes, apart from its text. */
const XATTR_BYTES = 64;

/** A smaller write of a part of a block is copied to the heap. Sharing would cost a whole block for each, and fragment the file. */
const MOST_BYTES_COPIED = 8192;

const MOST_TEXT_SHOWN = 60;

/** What the maker of a step says of it. The recorder adds the rest. */
export type Label = Omit<Step, "index" | "changes" | "printed" | "marked">;

export type LabelWithInode = Label & { readonly inode: Inode };

/** A step whose changes have no ids yet. */
interface Draft {
  readonly step: Step & { readonly changes: Array<Change> };
  readonly alterations: ReadonlyArray<Alteration>;
  readonly time: Timestamp | undefined;
}

const hasSameProtection = (a: State, b: State): boolean =>
  a.mode === b.mode && a.uid === b.uid && a.gid === b.gid && a.flags === b.flags && Bun.deepEquals(a.xattrs, b.xattrs);

/** The memory of a copy of extended attributes. The text of those that `former` has too is shared with it. */
const xattrBytes = ({ xattrs }: State, former?: State): number => {
  let bytes = 0;
  for (const [name, value] of xattrs ?? []) {
    bytes += XATTR_BYTES + (former?.xattrs?.get(name) === value ? 0 : name.length + value.length);
  }
  return bytes;
};

/** The memory that a change of names keeps, beyond that of any step. Each directory on the way takes a few pointers. */
const namingBytes = (alteration: Alteration): number =>
  alteration.kind === "name"
    ? alteration.rebindings.reduce((sum, { path }) => sum + path.length, 32 * alteration.destination.length)
    : 0;

/** Writes the record of one run, and charges all that it keeps to the mount's snapshot memory. */
export class Recorder {
  readonly #fs: Filesystem;
  readonly #drafts: Array<Draft> = [];
  readonly #output: Array<Buffer> = [];
  readonly #newInodes = new Map<Inode, Image>();
  /** The size and attributes of each inode, as the record has them so far. */
  readonly #known = new Map<Inode, State>();
  /** Copies of data that hold blocks of the store. */
  readonly #copies: Array<FileData> = [];
  #printed = 0;
  #marked = 0;
  #chargedBytes = 0;
  #isOverfull = false;
  #isFinished = false;

  constructor(fs: Filesystem) {
    this.#fs = fs;
  }

  /** Whether the record has outgrown the mount's snapshot memory. */
  get isOverfull(): boolean {
    return this.#isOverfull;
  }

  /** False once it is overfull or finished. Nothing is recorded from then on. */
  get isOpen(): boolean {
    return !this.#isOverfull && !this.#isFinished;
  }

  /** The point after the steps so far. */
  get point(): number {
    return this.#drafts.length;
  }

  /** Notes the state of an inode before the first request that may change it, or after the one that made it. */
  see(inode: Inode, isNew = false): void {
    if (this.#known.has(inode) || !this.isOpen) return;
    this.#known.set(inode, attributesOf(inode));
    this.charge(xattrBytes(inode) + (inode.kind === "symlink" ? inode.target.length : 0));
    if (!isNew && inode.linkCount > 0) return;
    const image = capture(inode);
    this.#newInodes.set(inode, image);
    if (image.data !== undefined) this.#copies.push(image.data);
  }

  addOutput(bytes: Buffer): void {
    if (!this.isOpen) return;
    this.#output.push(bytes);
    this.#printed += bytes.length;
    this.add({ op: "print", path: bytes.toString("utf8", 0, MOST_TEXT_SHOWN).trimEnd() });
    this.charge(bytes.length);
  }

  addMark(label: string): void {
    this.#marked++;
    this.add({ op: "mark", path: label });
  }

  /** Records a step with these changes, and no others. */
  add(label: Label, alterations: ReadonlyArray<Alteration> = []): void {
    if (!this.isOpen) return;
    const step = { ...label, index: this.point, changes: [], printed: this.#printed, marked: this.#marked };
    this.#drafts.push({ step, alterations, time: label.inode?.changeTime });
    const textBytes = 2 * (label.path.length + (label.to?.length ?? 0));
    this.charge(alterations.reduce((sum, each) => sum + namingBytes(each), STEP_BYTES + textBytes));
  }

  /** Records a call on an inode: `first`, and whatever has changed in its size and attributes. */
  addCall(label: LabelWithInode, first: ReadonlyArray<Alteration> = []): void {
    const { inode, op } = label;
    const former = this.#known.get(inode) ?? inode;
    const state = attributesOf(inode);
    const { size } = state;
    this.#known.set(inode, state);
    const all = [...first];
    if (inode.kind === "file" && size !== former.size) all.push({ kind: "size", size, isShrink: size < former.size });
    if (op === "utimes" || !hasSameProtection(state, former)) {
      all.push({ kind: "attributes", state });
      this.charge(xattrBytes(state, former));
    }
    const isEmptying = op === "truncate" && size === 0n;
    if (all.length === 0 && (!isEmptying || this.#newInodes.has(inode))) return;
    this.add(op === "truncate" ? { ...label, detail: `to ${size}`, isEmptying } : label, all);
  }

  /** Records a write that has just put `length` bytes into the file. */
  addWrite(label: Label, file: RegularFile, offset: bigint, length: number): void {
    if (!this.isOpen) return;
    const data = this.#copySectors(file, offset, offset + BigInt(length));
    this.addCall({ ...label, inode: file, detail: `${length}@${offset}` }, [data]);
  }

  charge(bytes: number): void {
    if (!this.isOpen) return;
    const { space } = this.#fs;
    this.#chargedBytes += bytes;
    space.chargeHistory(bytes);
    this.#isOverfull ||= space.historyBlocks > space.historyLimit;
  }

  /** Call this after the last request, and before the tree is changed in any other way. */
  finish(): Recording {
    this.#isFinished = true;
    const drafts = this.#drafts.splice(0);
    const steps = drafts.map(({ step }) => step);
    const split = splitAtSyncedRanges(steps);
    const changes: Array<Change> = [];
    for (const { step, alterations, time } of drafts) {
      const { inode } = step;
      if (inode === undefined || time === undefined) continue;
      for (const alteration of alterations.flatMap((each) => split(inode, each))) {
        const change = { ...alteration, id: changes.length, step, inode, time };
        step.changes.push(change);
        changes.push(change);
      }
    }
    return {
      steps,
      changes,
      output: Buffer.concat(this.#output.splice(0)),
      newInodes: this.#newInodes,
      namelessAtEnd: new Set(this.#known.keys().filter(({ linkCount }) => linkCount === 0)),
    };
  }

  /** Gives back the record's memory. */
  release(): void {
    this.#isFinished = true;
    for (const data of this.#copies) data.punch(0n);
    this.#fs.space.chargeHistory(-this.#chargedBytes);
  }

  /** The whole sectors that hold a range of the file's bytes. */
  #copySectors(file: RegularFile, from: bigint, to: bigint): Alteration {
    const start = (from / SECTOR) * SECTOR;
    const end = ((to + SECTOR - 1n) / SECTOR) * SECTOR;
    const length = Number(end - start);
    const source = file.data as FileData;
    const isWholeBlocks = offsetInBlock(start) === 0 && offsetInBlock(end) === 0;
    if (length <= MOST_BYTES_COPIED && !isWholeBlocks) {
      const bytes = new Uint8Array(length);
      source.read(start, bytes);
      this.charge(length);
      return { kind: "data", start, end, bytes };
    }
    const bytes = new FileData(this.#fs.store, "past");
    this.#copies.push(bytes);
    const copied = bytes.copyFrom(source, start, start, length);
    this.#isOverfull ||= copied < length;
    return { kind: "data", start, end, bytes };
  }
}
