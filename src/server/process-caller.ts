import { release } from "node:os";
import type { Capability } from "../../ffi/constants.ts";
import type { Caller, Owner } from "../fs/caller.ts";
import type { InHeader } from "../protocol/structs.ts";
import { CallerThread, HIDDEN_ID } from "./caller-thread.ts";

/** The system call numbers of fchown and fchownat, and on x64 also of chown and lchown. */
const CHOWN_CALLS: ReadonlyArray<number> = process.arch === "arm64" ? [54, 55] : [92, 93, 94, 260];

/** The system call numbers of listxattr, llistxattr, flistxattr and listxattrat. */
const LISTXATTR_CALLS: ReadonlyArray<number> = process.arch === "arm64" ? [11, 12, 13, 465] : [194, 195, 196, 465];

/** From Linux 6.0 on, the kernel takes set-group-ID out of a new file's mode if its creator may not have it. */
const KERNEL_CHECKS_NEW_MODES = Number.parseInt(release(), 10) >= 6;

const ID_MAPPED_MOUNT = /\bidmapped\b.* - fuse/;

/**
 * Who made a request. FUSE sends only a uid, a gid and a thread id; the rest is read from /proc on demand. A caller that
 * /proc does not show is taken to have no supplementary groups, and to have capabilities only if it is root.
 *
 * overlayfs checks a call with the thread's own credentials, and then repeats it here with those of whoever mounted the
 * overlay. So what a caller may do to a file is asked of the thread, and what it may do to the mount, of the request.
 */
export class ProcessCaller implements Caller {
  readonly uid: number;
  readonly gid: number;
  readonly isNewModeChecked: boolean = KERNEL_CHECKS_NEW_MODES;
  readonly #header: InHeader;
  #found: { readonly thread: CallerThread | undefined } | undefined = undefined;

  constructor(header: InHeader) {
    this.uid = header.uid;
    this.gid = header.gid;
    this.#header = header;
  }

  get thread(): CallerThread | undefined {
    this.#found ??= { thread: CallerThread.of(this.#header) };
    return this.#found.thread;
  }

  isCapable(capability: Capability, file?: Owner): boolean {
    const { thread } = this;
    // Neither overlayfs nor, by default, Docker gives root CAP_SYS_RESOURCE.
    if (thread === undefined || (thread.isOverridden && file === undefined)) {
      return this.uid === 0 && capability !== "SYS_RESOURCE";
    }
    return thread.isCapable(capability, file);
  }

  isInGroup(gid: number): boolean {
    return gid === this.gid || (this.thread?.isInGroup(gid) ?? false);
  }

  /** Whether the caller may change the file's mode. */
  owns(file: Owner): boolean {
    return (this.thread ?? this).uid === file.uid || this.isCapable("FOWNER", file);
  }

  /** Whether the caller is in the file's group or has CAP_FSETID over it. Undefined if that cannot be known. */
  mayKeepSetGroupId(file: Owner): boolean | undefined {
    const { thread } = this;
    if (thread === undefined) return this.gid === file.gid || undefined;
    // On an id-mapped mount the file has other ids for the caller than it has here.
    if (this.uid === HIDDEN_ID && ID_MAPPED_MOUNT.test(thread.read("mountinfo") ?? "")) return undefined;
    return thread.isInGroup(file.gid) || thread.isCapable("FSETID", file);
  }

  /** Whether the caller is in chown(2) or a variant. Undefined if /proc does not show it. */
  isChangingOwner(): boolean | undefined {
    return this.#isIn(CHOWN_CALLS);
  }

  /**
   * Whether a list of attributes shows `trusted.*`. If the caller did not ask for the list, overlayfs did, to copy the
   * file. It then has the capabilities of whoever mounted it, even for a root that has given up its own.
   */
  seesTrusted(): boolean {
    const isRoot = this.uid === 0 || this.uid === HIDDEN_ID;
    return this.isCapable("SYS_ADMIN") || (isRoot && this.#isIn(LISTXATTR_CALLS) === false);
  }

  #isIn(calls: ReadonlyArray<number>): boolean | undefined {
    const call = this.thread?.systemCall;
    return call && calls.includes(call.number);
  }
}
