import { blockAfter, offsetOf } from "../../store/blocks.ts";
import { FileData } from "../../store/file-data.ts";
import { type Range, RangeMap } from "../../store/range-map.ts";
import type { Name } from "../entries.ts";
import type { Filesystem } from "../filesystem.ts";
import type { Directory, Inode, RegularFile } from "../inode.ts";
import { attributesOf, capture, hasSameContents, type Image, type State } from "./image.ts";
import { Journal } from "./journal.ts";

const least = (a: bigint, b: bigint): bigint => (a < b ? a : b);

/**
 * The durable state of the tree: what a disk would hold if nothing reached it until it was synced. This is a `Journal`
 * whose records are the changes that a power cut would undo. Syncing an inode discards or updates its records, so the
 * baseline advances for each inode separately.
 */
export class Durability extends Journal {
  readonly #fs: Filesystem;
  /** How many recorded names refer to each inode. An evicted inode's records are kept only while some do. */
  readonly #references = new Map<Inode, number>();
  /** Each file's contents when its data was last dropped. A block that the file still shares with them is not pending. */
  readonly #dropped = new Map<Inode, FileData>();
  /** The least size of each file that has been cut below its durable size since its last sync. */
  readonly #truncatedTo = new Map<Inode, bigint>();

  constructor(fs: Filesystem) {
    super(fs.space);
    this.#fs = fs;
  }

  /**
   * Records a new inode's initial state, where other journals record null. Syncing the directory can make its name
   * durable before the inode is ever synced, and after a power cut that name refers to the inode as it was created.
   */
  override afterAdd(inode: Inode): void {
    this.beforeChange(inode, () => capture(inode));
  }

  override beforeChange(inode: Inode, image: () => Image): void {
    if (!this.states.has(inode)) this.record(inode, image());
    else if (inode.kind === "file" && inode.size < this.#intactSize(inode)) this.#truncatedTo.set(inode, inode.size);
  }

  override beforeBind(parent: Directory, name: Name, target: Inode | undefined): void {
    const former = this.names.get(parent)?.has(name) ? undefined : parent.entries.get(name);
    if (former !== undefined) this.#references.set(former, (this.#references.get(former) ?? 0) + 1);
    super.beforeBind(parent, name, target);
  }

  override afterEvict(inode: Inode): void {
    if (!this.#references.has(inode)) this.#discardAllOf(inode);
  }

  override clear(): void {
    super.clear();
    this.#references.clear();
    this.#truncatedTo.clear();
    for (const file of this.#dropped.keys()) this.#forgetDropped(file);
  }

  /** fsync(2): makes a file's data and attributes durable, or a directory's attributes and entries. */
  sync(inode: Inode): void {
    // Without a record, the next write would copy the file's whole extent map. With many extents it is cheaper to keep
    // the record and update it.
    if (inode.kind === "file" && (inode.data?.isFragmented || this.#dropped.has(inode)))
      this.#syncContents(inode, inode);
    else this.#discardAllOf(inode);
  }

  /** fdatasync(2): makes the data and the size durable, but no other attribute. */
  syncData(file: RegularFile): void {
    if (this.states.has(file)) this.#syncContents(file, this.stateOf(file));
  }

  /**
   * What Linux does when writeback fails: the pending blocks stay readable but count as clean, so no later sync saves
   * them until they are written again. The size and the attributes are still pending.
   */
  dropData(file: RegularFile): void {
    if (file.data === undefined || this.isDataSynced(file)) return;
    this.#forgetDropped(file);
    this.#dropped.set(file, file.data.share("past"));
  }

  /** The runs of blocks that differ from the durable ones, and that a sync would save. */
  pendingRuns(file: RegularFile): ReadonlyArray<Range<unknown>> {
    const written = file.data?.writtenSince(this.stateOf(file).data) ?? [];
    if (!this.#dropped.has(file)) return written;
    const rewritten = this.#rewrittenSinceDrop(file);
    return written.flatMap(({ start, end }) => rewritten.runs(start, end).filter(({ value }) => value !== undefined));
  }

  /** Whether all of a file's data, and its size, are durable. */
  isDataSynced(file: RegularFile): boolean {
    return hasSameContents(file, this.stateOf(file));
  }

  /** Whether any block of a file has been written since it was synced. A truncation or a reservation writes none. */
  hasUnsyncedWrites(file: RegularFile): boolean {
    return !this.isDataSynced(file) && (file.data?.writtenSince(this.stateOf(file).data).length ?? 0) > 0;
  }

  /** Makes these byte ranges durable, and no others. The durable size grows to include them. */
  syncSpans(file: RegularFile, spans: Iterable<readonly [offset: bigint, length: number]>): void {
    const former = this.states.get(file);
    if (!former || file.data === undefined) return;
    const data = this.#copyOf(former);
    let { size } = former;
    for (const [offset, length] of spans) {
      const end = offset + BigInt(data.copyFrom(file.data, offset, offset, length));
      if (end > size) size = end;
    }
    this.record(file, { ...attributesOf(former), size, data, journalCount: 0 });
  }

  /** Makes a file's attributes durable, but not its data or size. */
  syncAttributes(file: RegularFile): void {
    const former = this.states.get(file);
    if (!former) return;
    this.record(file, { ...attributesOf(file), size: former.size, data: this.#copyOf(former), journalCount: 0 });
  }

  /** Makes a file's truncations, holes and reservations durable, and its size unless an unsynced write may have set it. */
  syncLayout(file: RegularFile): void {
    const former = this.states.get(file);
    if (!former) return;
    const intact = least(this.#intactSize(file), file.size);
    const lastRun = file.data?.writtenSince(former.data).at(-1);
    const endsInUnsyncedData = lastRun !== undefined && lastRun.end >= blockAfter(file.size);
    const data = this.#copyOf(former);
    if (intact < former.size) data.punch(intact);
    if (file.data !== undefined) data.copyGapsFrom(file.data);
    this.#truncatedTo.delete(file);
    this.record(file, {
      ...attributesOf(former),
      size: endsInUnsyncedData ? intact : file.size,
      data,
      journalCount: 0,
    });
  }

  /** Other journals may have the same image, so a change needs a copy of its data. */
  #copyOf({ data }: Image): FileData {
    return data?.share("past") ?? new FileData(this.#fs.store, "past");
  }

  #syncContents(file: RegularFile, attributes: State): void {
    const former = this.states.get(file);
    const data = this.#withoutDropped(file) ?? file.data?.shareIncrementally(former?.data);
    this.#truncatedTo.delete(file);
    // If the old image's data was updated in place, the new image owns it, and discarding the old must not release it.
    if (former && former.data === data) Object.assign(former, { data: undefined });
    this.record(file, { ...attributesOf(attributes), size: file.size, data, journalCount: 0 });
  }

  /** How much of a file's durable data no truncation has removed. */
  #intactSize(file: RegularFile): bigint {
    return this.#truncatedTo.get(file) ?? this.stateOf(file).size;
  }

  #rewrittenSinceDrop(file: RegularFile): RangeMap {
    const blocks = new RangeMap();
    for (const { start, end } of file.data?.writtenSince(this.#dropped.get(file)) ?? []) blocks.set(start, end, 1);
    return blocks;
  }

  /** The file's contents, with what the disk holds in place of each dropped block. Undefined if none is left. */
  #withoutDropped(file: RegularFile): FileData | undefined {
    if (!this.#dropped.has(file) || file.data === undefined) return undefined;
    const durable = this.stateOf(file).data;
    const rewritten = this.#rewrittenSinceDrop(file);
    const runs = file.data
      .writtenSince(durable)
      .flatMap(({ start, end }) => rewritten.runs(start, end).filter(({ value }) => value === undefined));
    if (runs.length === 0) return void this.#forgetDropped(file);
    const data = file.data.share("past");
    const intact = least(this.#intactSize(file), file.size);
    for (const run of runs) {
      const start = offsetOf(run.start);
      const end = offsetOf(run.end);
      data.punch(start, end);
      if (durable && start < intact) data.copyFrom(durable, start, start, Number(least(end, intact) - start));
    }
    return data;
  }

  #forgetDropped(file: Inode): void {
    this.#dropped.get(file)?.punch(0n);
    this.#dropped.delete(file);
  }

  /** Discards the records of an inode and its entries, then those of evicted inodes that only they referred to. */
  #discardAllOf(first: Inode): void {
    const inodes = [first];
    for (const inode of inodes) {
      this.discard(inode);
      this.#forgetDropped(inode);
      this.#truncatedTo.delete(inode);
      if (inode.kind !== "directory") continue;
      for (const [name, binding] of this.names.get(inode) ?? []) {
        this.discardName(inode, name);
        if (binding !== undefined && this.#unreference(binding.target)) inodes.push(binding.target);
      }
    }
  }

  /**
   * Drops one reference. Returns true if it was the last and the inode is evicted, so a power cut cannot restore it.
   */
  #unreference(inode: Inode): boolean {
    const left = (this.#references.get(inode) ?? 1) - 1;
    if (left > 0) this.#references.set(inode, left);
    else this.#references.delete(inode);
    return left === 0 && !this.#fs.has(inode);
  }
}
