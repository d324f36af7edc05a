import * as Effect from "effect/Effect";
import { FALLOC_FL_PUNCH_HOLE, O_DSYNC } from "../../ffi/constants.ts";
import type { Name } from "../fs/entries.ts";
import type { Filesystem } from "../fs/filesystem.ts";
import { attributesOf, capture, type Image, type State } from "../fs/history/image.ts";
import type { Directory, Inode, RegularFile } from "../fs/inode.ts";
import { pathsOf } from "../fs/paths.ts";
import type { OperationName, ReplyOf, RequestOf } from "../protocol/operations.ts";
import type { InHeader } from "../protocol/structs.ts";
import { makeDescribers } from "../server/calls/describe.ts";
import type { Handler } from "../server/pipeline.ts";
import type { Interceptor } from "../server/session.ts";
import { FileData } from "../store/file-data.ts";
import { decodePath } from "../support/text.ts";
import { type Alteration, type Change, type Recording, SECTOR, type Step } from "./record.ts";

/** The approximate heap size of a step with its changes, and of what the search keeps for it. */
const STEP_BYTES = 1024;

/** A smaller write is copied to the heap. Sharing would cost a whole block for each, and fragment the file. */
const MOST_BYTES_COPIED = 8192;

const MOST_TEXT_SHOWN = 60;

type Label = Omit<Step, "index" | "changes" | "printed" | "marked">;

type Place = readonly [directory: number, name: Name];

const ancestorsOf = (directory: Directory): ReadonlyArray<Directory> => {
  const all = [directory];
  for (let at = directory; at !== at.parent; at = at.parent) all.push(at.parent);
  return all;
};

export const pathOf = (inode: Inode): string => {
  const [path] = pathsOf(inode);
  return path === undefined ? "" : decodePath(path) || ".";
};

/**
 * Records the requests that succeed, as an interceptor around the handlers. A request is recorded when it is answered, and
 * what the workload has printed is taken first. So output that was written before a call is recorded before it.
 */
export class Recorder implements Recording {
  readonly steps: Array<Step> = [];
  readonly changes: Array<Change> = [];
  readonly newInodes: Map<Inode, Image> = new Map();
  readonly namelessAtEnd: Set<Inode> = new Set();
  hasMappedWrites = false;
  /** Set when the record has outgrown the mount's snapshot memory. Nothing is recorded from then on. */
  isOverfull = false;
  readonly #fs: Filesystem;
  readonly #takeOutput: () => Buffer;
  readonly #output: Array<Buffer> = [];
  /** The size and attributes of each inode, as the record has them so far. */
  readonly #known = new Map<Inode, State>();
  #printed = 0;
  #marked = 0;
  #chargedBytes = 0;

  constructor(fs: Filesystem, takeOutput: () => Buffer) {
    this.#fs = fs;
    this.#takeOutput = takeOutput;
  }

  get output(): Buffer {
    return Buffer.concat(this.#output);
  }

  readonly interceptor: Interceptor = (inner) => {
    const describers = makeDescribers(this.#fs);
    type Finish<Op extends OperationName> = (label: Label, reply: ReplyOf<Op>) => void;

    /** `begin` looks at the tree before the request, and returns what records it afterwards. */
    const around = <Op extends OperationName>(
      op: Op,
      begin: (header: InHeader, request: RequestOf<Op>) => Finish<Op> | undefined,
    ): Handler<Op> => {
      const handle = inner[op] as Handler<Op>;
      return (header, request) => {
        const finish = this.isOverfull ? undefined : begin(header, request);
        if (finish === undefined) return handle(header, request);
        const call = describers[op]?.(header, request as never);
        const label = { op: call?.op ?? "chattr", path: call?.paths[0] ?? "", to: call?.to };
        return Effect.tap(handle(header, request), (reply) => Effect.sync(() => finish(label, reply)));
      };
    };
    const onInode = ({ nodeid }: InHeader) => {
      const inode = this.#see(nodeid);
      return inode && ((label: Label) => this.#addChanges({ ...label, inode }, []));
    };
    const onName = ({ nodeid }: InHeader, name: Name) => this.#beforeNaming([[nodeid, name]]);
    const onNewName = (header: InHeader, [, name]: readonly [unknown, Name]) => onName(header, name);
    const onRename = ({ nodeid }: InHeader, { oldname, newdir, newname }: RequestOf<"RENAME">) =>
      this.#beforeNaming([
        [nodeid, oldname],
        [newdir, newname],
      ]);
    const onSync = ({ nodeid }: InHeader, { fsync_flags }: RequestOf<"FSYNC">) => {
      const inode = this.#see(nodeid);
      const sync = inode?.kind === "file" && fsync_flags.fdatasync ? "data" : "inode";
      const ancestors = inode?.kind === "directory" ? ancestorsOf(inode) : undefined;
      const op = fsync_flags.fdatasync ? "fdatasync" : "fsync";
      return inode && ((label: Label) => void this.add({ ...label, op, inode, sync, ancestors }));
    };

    return {
      ...inner,
      CREATE: around("CREATE", onNewName),
      MKNOD: around("MKNOD", onNewName),
      MKDIR: around("MKDIR", onNewName),
      SYMLINK: around("SYMLINK", (header, { name }) => onName(header, name)),
      LINK: around("LINK", (header, request) => this.#see(request[0].oldnodeid) && onNewName(header, request)),
      UNLINK: around("UNLINK", onName),
      RMDIR: around("RMDIR", onName),
      RENAME: around("RENAME", onRename),
      RENAME2: around("RENAME2", onRename),
      SETATTR: around("SETATTR", onInode),
      SETXATTR: around("SETXATTR", onInode),
      REMOVEXATTR: around("REMOVEXATTR", onInode),
      IOCTL: around("IOCTL", onInode),
      FSYNC: around("FSYNC", onSync),
      FSYNCDIR: around("FSYNCDIR", onSync),

      WRITE: around("WRITE", ({ nodeid }, [{ offset, flags, write_flags }]) => {
        const inode = this.#see(nodeid);
        if (inode?.kind !== "file") return undefined;
        return (label, { size }) => {
          this.hasMappedWrites ||= write_flags.cache === true;
          const data = this.#sectorsOf(inode, offset, offset + BigInt(size));
          this.#addChanges({ ...label, inode, detail: `${size}@${offset}` }, [data]);
          // A step of its own, since a crash during the call can tear even a synchronous write.
          if (flags & O_DSYNC && !write_flags.cache) this.#push({ ...label, op: "dsync", inode, sync: "write" });
        };
      }),

      FALLOCATE: around("FALLOCATE", ({ nodeid }, { mode, offset, length }) => {
        const inode = this.#see(nodeid);
        const hole = { kind: "data", start: offset, end: offset + length, bytes: undefined } as const;
        const detail = `${length}@${offset}`;
        return (
          inode && ((label) => this.#addChanges({ ...label, inode, detail }, mode & FALLOC_FL_PUNCH_HOLE ? [hole] : []))
        );
      }),
    };
  };

  /** Records what the workload has printed since the last step. */
  takeOutput(): void {
    const bytes = this.#takeOutput();
    if (bytes.length === 0 || this.isOverfull) return;
    this.#output.push(bytes);
    this.#printed += bytes.length;
    this.#charge(bytes.length);
    this.#push({ op: "print", path: bytes.toString("utf8", 0, MOST_TEXT_SHOWN).trimEnd() });
  }

  mark(label: string): void {
    this.takeOutput();
    this.#marked++;
    this.#push({ op: "mark", path: label });
    this.#charge(label.length);
  }

  add(label: Label): Step {
    this.takeOutput();
    return this.#push(label);
  }

  /** Call this after the last request, and before the tree is changed in any other way. */
  finish(): void {
    this.takeOutput();
    for (const inode of this.#known.keys()) if (inode.linkCount === 0) this.namelessAtEnd.add(inode);
  }

  /** Gives back the record's memory. */
  release(): void {
    for (const change of this.changes) {
      if (change.kind === "data" && change.bytes instanceof FileData) change.bytes.punch(0n);
    }
    for (const { data } of this.newInodes.values()) data?.punch(0n);
    this.#fs.space.chargeHistory(-this.#chargedBytes);
  }

  #push(label: Label): Step {
    const step = { ...label, index: this.steps.length, changes: [], printed: this.#printed, marked: this.#marked };
    if (this.isOverfull) return step;
    this.steps.push(step);
    this.#charge(STEP_BYTES);
    return step;
  }

  #charge(bytes: number): void {
    const { space } = this.#fs;
    this.#chargedBytes += bytes;
    space.chargeHistory(bytes);
    this.isOverfull ||= space.historyBlocks > space.historyLimit;
  }

  #addStep(label: Label & { readonly inode: Inode }, alterations: ReadonlyArray<Alteration>): void {
    const step = this.add(label);
    const { inode } = label;
    for (const alteration of alterations) {
      const change = { ...alteration, id: this.changes.length, step, inode, time: inode.changeTime };
      step.changes.push(change);
      this.changes.push(change);
    }
  }

  /** Notes the state of an inode before the first request that may change it. */
  #see(id: number, isNew = false): Inode | undefined {
    const inode = this.#fs.find(id);
    if (inode === undefined || this.#known.has(inode)) return inode;
    this.#known.set(inode, attributesOf(inode));
    if (isNew || inode.linkCount === 0) this.newInodes.set(inode, capture(inode));
    return inode;
  }

  /** The kernel has locked the directories, so only this request can change those names before it is answered. */
  #beforeNaming(places: ReadonlyArray<Place>): ((label: Label) => void) | undefined {
    const slots = places.flatMap(([id, name]) => {
      const parent = this.#see(id);
      return parent?.kind === "directory" ? { parent, name, before: parent.entries.bindingOf(name) } : [];
    });
    for (const { before } of slots) if (before !== undefined) this.#see(before.target.id);
    return (label) => {
      const rebindings = slots
        .map((slot) => ({ ...slot, after: slot.parent.entries.bindingOf(slot.name) }))
        .filter(({ before, after }) => before?.target !== after?.target);
      for (const { after } of rebindings) if (after !== undefined) this.#see(after.target.id, true);
      const [from, to] = rebindings;
      const inode = (from?.before ?? from?.after)?.target;
      if (inode === undefined) return;
      const ancestors = to !== undefined && to.parent !== from?.parent ? ancestorsOf(to.parent) : undefined;
      this.#addStep({ ...label, inode, ancestors }, [{ kind: "name", rebindings }]);
    };
  }

  /** Records `data`, and whatever else has changed in the inode. */
  #addChanges(label: Label & { readonly inode: Inode }, data: ReadonlyArray<Alteration>): void {
    const { inode, op } = label;
    const [former, state] = [this.#known.get(inode) as State, attributesOf(inode)];
    this.#known.set(inode, state);
    const all = [...data];
    const { size } = state;
    if (inode.kind === "file" && size !== former.size) all.push({ kind: "size", size, isShrink: size < former.size });
    const isSame = (["mode", "uid", "gid", "flags", "xattrs"] as const).every((field) =>
      Bun.deepEquals(state[field], former[field]),
    );
    if (!isSame || op === "utimes") all.push({ kind: "attributes", state });
    if (all.length > 0) this.#addStep(op === "truncate" ? { ...label, detail: `to ${size}` } : label, all);
  }

  #sectorsOf(file: RegularFile, from: bigint, to: bigint): Alteration {
    const [start, end] = [(from / SECTOR) * SECTOR, ((to + SECTOR - 1n) / SECTOR) * SECTOR];
    const length = Number(end - start);
    const source = file.data as FileData;
    if (length <= MOST_BYTES_COPIED) {
      const bytes = new Uint8Array(length);
      source.read(start, bytes);
      this.#charge(length);
      return { kind: "data", start, end, bytes };
    }
    const bytes = new FileData(this.#fs.store, "past");
    this.isOverfull ||= bytes.copyFrom(source, start, start, length) < length;
    return { kind: "data", start, end, bytes };
  }
}
