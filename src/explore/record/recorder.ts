import type { Filesystem } from "../../fs/filesystem.ts";
import { attributesOf, capture, type Image, type State } from "../../fs/history/image.ts";
import type { Inode, RegularFile } from "../../fs/inode.ts";
import { FileData } from "../../store/file-data.ts";
import { type Alteration, type Change, type Recording, SECTOR, type Step } from "./record.ts";

/** The approximate heap size of a step with its changes, and of what the search keeps for it. */
const STEP_BYTES = 1024;

/** A smaller write is copied to the heap. Sharing would cost a whole block for each, and fragment the file. */
const MOST_BYTES_COPIED = 8192;

const MOST_TEXT_SHOWN = 60;

/** What the maker of a step says of it. The recorder adds the rest. */
export type Label = Omit<Step, "index" | "changes" | "printed" | "marked">;

export type LabelWithInode = Label & { readonly inode: Inode };

const hasSameProtection = (a: State, b: State): boolean =>
  a.mode === b.mode && a.uid === b.uid && a.gid === b.gid && a.flags === b.flags && Bun.deepEquals(a.xattrs, b.xattrs);

/**
 * Writes the record of one run, and charges it to the mount's snapshot memory. `hooks.ts` tells it of the requests.
 * What the workload has printed is taken before each step, so output that was written before a call comes before it.
 */
export class Recorder {
  readonly #fs: Filesystem;
  readonly #takeOutput: () => Buffer;
  readonly #steps: Array<Step> = [];
  readonly #changes: Array<Change> = [];
  readonly #output: Array<Buffer> = [];
  readonly #newInodes = new Map<Inode, Image>();
  /** The size and attributes of each inode, as the record has them so far. */
  readonly #known = new Map<Inode, State>();
  #printed = 0;
  #marked = 0;
  #chargedBytes = 0;
  #hasMappedWrites = false;
  #isOverfull = false;

  constructor(fs: Filesystem, takeOutput: () => Buffer) {
    this.#fs = fs;
    this.#takeOutput = takeOutput;
  }

  /** Whether the record has outgrown the mount's snapshot memory. Nothing is recorded from then on. */
  get isOverfull(): boolean {
    return this.#isOverfull;
  }

  /** Notes the state of an inode before the first request that may change it, or after the one that made it. */
  see(inode: Inode, isNew = false): void {
    if (this.#known.has(inode)) return;
    this.#known.set(inode, attributesOf(inode));
    if (isNew || inode.linkCount === 0) this.#newInodes.set(inode, capture(inode));
  }

  /** Records what the workload has printed since the last step. */
  takeOutput(): void {
    const bytes = this.#takeOutput();
    if (bytes.length === 0 || this.#isOverfull) return;
    this.#output.push(bytes);
    this.#printed += bytes.length;
    this.#charge(bytes.length);
    this.#push({ op: "print", path: bytes.toString("utf8", 0, MOST_TEXT_SHOWN).trimEnd() });
  }

  addMark(label: string): void {
    this.takeOutput();
    this.#marked++;
    this.#push({ op: "mark", path: label });
    this.#charge(label.length);
  }

  /** Records a step that changes nothing: a sync, or a call that has failed. */
  addStep(label: Label): void {
    this.takeOutput();
    this.#push(label);
  }

  /** Records a step with these changes, and no others. */
  addChanges(label: LabelWithInode, alterations: ReadonlyArray<Alteration>): void {
    this.takeOutput();
    const { inode } = label;
    const changes: Array<Change> = [];
    const step = this.#push(label, changes);
    for (const alteration of alterations) {
      const change = { ...alteration, id: this.#changes.length, step, inode, time: inode.changeTime };
      changes.push(change);
      this.#changes.push(change);
    }
  }

  /** Records a call on an inode: `data`, and whatever has changed in its size and attributes. */
  addCall(label: LabelWithInode, data: ReadonlyArray<Alteration> = []): void {
    const { inode, op } = label;
    const former = this.#known.get(inode) ?? inode;
    const state = attributesOf(inode);
    const { size } = state;
    this.#known.set(inode, state);
    const all = [...data];
    if (inode.kind === "file" && size !== former.size) all.push({ kind: "size", size, isShrink: size < former.size });
    if (op === "utimes" || !hasSameProtection(state, former)) all.push({ kind: "attributes", state });
    if (all.length > 0) this.addChanges(op === "truncate" ? { ...label, detail: `to ${size}` } : label, all);
  }

  /** Records a write that has just put `length` bytes into the file. */
  addWrite(label: Label, file: RegularFile, offset: bigint, length: number, isMapped: boolean): void {
    this.#hasMappedWrites ||= isMapped;
    const data = this.#copySectors(file, offset, offset + BigInt(length));
    this.addCall({ ...label, inode: file, detail: `${length}@${offset}` }, [data]);
  }

  /** Call this after the last request, and before the tree is changed in any other way. */
  finish(): Recording {
    this.takeOutput();
    return {
      steps: this.#steps,
      changes: this.#changes,
      output: Buffer.concat(this.#output),
      newInodes: this.#newInodes,
      namelessAtEnd: new Set(this.#known.keys().filter(({ linkCount }) => linkCount === 0)),
      hasMappedWrites: this.#hasMappedWrites,
    };
  }

  /** Gives back the record's memory. */
  release(): void {
    for (const change of this.#changes) {
      if (change.kind === "data" && change.bytes instanceof FileData) change.bytes.punch(0n);
    }
    for (const { data } of this.#newInodes.values()) data?.punch(0n);
    this.#fs.space.chargeHistory(-this.#chargedBytes);
  }

  #push(label: Label, changes: ReadonlyArray<Change> = []): Step {
    const step = { ...label, index: this.#steps.length, changes, printed: this.#printed, marked: this.#marked };
    if (this.#isOverfull) return step;
    this.#steps.push(step);
    this.#charge(STEP_BYTES);
    return step;
  }

  #charge(bytes: number): void {
    const { space } = this.#fs;
    this.#chargedBytes += bytes;
    space.chargeHistory(bytes);
    this.#isOverfull ||= space.historyBlocks > space.historyLimit;
  }

  /** The whole sectors that hold a range of the file's bytes. */
  #copySectors(file: RegularFile, from: bigint, to: bigint): Alteration {
    const start = (from / SECTOR) * SECTOR;
    const end = ((to + SECTOR - 1n) / SECTOR) * SECTOR;
    const length = Number(end - start);
    const source = file.data as FileData;
    if (length <= MOST_BYTES_COPIED) {
      const bytes = new Uint8Array(length);
      source.read(start, bytes);
      this.#charge(length);
      return { kind: "data", start, end, bytes };
    }
    const bytes = new FileData(this.#fs.store, "past");
    const copied = bytes.copyFrom(source, start, start, length);
    this.#isOverfull ||= copied < length;
    return { kind: "data", start, end, bytes };
  }
}
