import { FileData } from "../../store/file-data.ts";
import type { Name } from "../entries.ts";
import type { Filesystem } from "../filesystem.ts";
import type { Directory, Inode, RegularFile } from "../inode.ts";
import { attributesOf, capture, hasSameContents, type Image, type State } from "./image.ts";
import { Journal } from "./journal.ts";

/**
 * What a disk would hold if it wrote nothing unasked. It is a journal whose instant moves forward piece by piece:
 * syncing something forgets its former state.
 */
export class Durability extends Journal {
  readonly #fs: Filesystem;
  /** How many former names lead to each inode. One that has died is kept only while some do. */
  readonly #references = new Map<Inode, number>();

  constructor(fs: Filesystem) {
    super(fs.space);
    this.#fs = fs;
  }

  /** A name can become durable before anything of its inode is. It then leads to the inode as it was made. */
  override born(inode: Inode): void {
    this.changing(inode, () => capture(inode));
  }

  override changing(inode: Inode, image: () => Image): void {
    if (!this.states.has(inode)) this.record(inode, image());
  }

  override renaming(parent: Directory, name: Name, target: Inode | undefined): void {
    const former = this.names.get(parent)?.has(name) ? undefined : parent.entries.get(name);
    if (former !== undefined) this.#references.set(former, (this.#references.get(former) ?? 0) + 1);
    super.renaming(parent, name, target);
  }

  override died(inode: Inode): void {
    if (!this.#references.has(inode)) this.#forgetAllOf(inode);
  }

  override clear(): void {
    super.clear();
    this.#references.clear();
  }

  /** fsync(2): a file's data and attributes, or a directory's attributes and names. */
  sync(inode: Inode): void {
    // The next write would have to copy the whole map of such a file's blocks, so the copy is kept up instead.
    if (inode.kind === "file" && inode.data?.isFragmented) this.#syncContents(inode, inode);
    else this.#forgetAllOf(inode);
  }

  /** fdatasync(2): the data and the size, and no other attribute. */
  syncData(file: RegularFile): void {
    if (this.states.has(file)) this.#syncContents(file, this.stateOf(file));
  }

  /** Whether a write with O_DSYNC would be all that is not durable in a file. */
  isDataSynced(file: RegularFile): boolean {
    return hasSameContents(file, this.stateOf(file));
  }

  /** Makes these spans durable, and no other bytes of the file. */
  syncSpans(file: RegularFile, spans: Iterable<readonly [offset: bigint, length: number]>): void {
    const former = this.states.get(file);
    if (!former || file.data === undefined) return;
    const data = former.data?.share("past") ?? new FileData(this.#fs.store, "past");
    let { size } = former;
    for (const [offset, length] of spans) {
      const end = offset + BigInt(data.copyFrom(file.data, offset, offset, length));
      if (end > size) size = end;
    }
    this.record(file, { ...attributesOf(former), size, data, holders: 0 });
  }

  #syncContents(file: RegularFile, attributes: State): void {
    const former = this.states.get(file);
    const data = file.data?.shareIncrementally(former?.data);
    // The copy passes to the new image, and must not go with the old one.
    if (former && former.data === data) Object.assign(former, { data: undefined });
    this.record(file, { ...attributesOf(attributes), size: file.size, data, holders: 0 });
  }

  /** Forgets an inode's former state and names, and then the dead inodes that only those names led to. */
  #forgetAllOf(first: Inode): void {
    const inodes = [first];
    for (const inode of inodes) {
      this.forget(inode);
      if (inode.kind !== "directory") continue;
      for (const [name, binding] of this.names.get(inode) ?? []) {
        this.forgetName(inode, name);
        if (binding !== undefined && this.#unreference(binding.target)) inodes.push(binding.target);
      }
    }
  }

  /** Says whether nothing is left that could bring the inode back. */
  #unreference(inode: Inode): boolean {
    const left = (this.#references.get(inode) ?? 1) - 1;
    if (left > 0) this.#references.set(inode, left);
    else this.#references.delete(inode);
    return left === 0 && !this.#fs.has(inode);
  }
}
