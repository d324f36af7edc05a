/** What /proc shows of the thread that made a request, if it can be shown to be that thread. */
import { type Capability, capabilities } from "../../ffi/constants.ts";
import type { Owner } from "../fs/caller.ts";
import type { InHeader } from "../protocol/structs.ts";
import { fieldOf, maskOf, readIfPresent, readLinkIfPresent } from "../support/proc.ts";
import { readProcFile, readProcLink } from "./proc-reader/readers.ts";

/** With `-o idmap`, the uid and gid of every request that creates nothing. */
export const HIDDEN_ID = 0xffffffff;

/** The kernel gives the first user namespace this fixed number. */
const INITIAL_USER_NAMESPACE = "user:[4026531837]";

/** How long to wait for the caller to block. /proc/PID/syscall shows its system call only once it has. */
const BLOCK_TIMEOUT_MS = 100;

/** The kernel functions in which a thread waits for a FUSE reply, as /proc/PID/wchan names them. */
const WAITS_FOR_FUSE = /request_wait_answer|fuse/;

export interface SystemCall {
  readonly number: number;
  readonly args: ReadonlyArray<string>;
}

/**
 * Whether /proc numbers threads as our PID namespace does, and so as requests do. NSpid has a number for each namespace
 * from that of /proc down to ours. A kernel without PID namespaces has no such line.
 */
const isOwnProc = (): boolean => {
  const status = readIfPresent("/proc/self/status");
  return status !== undefined && !fieldOf(status, "NSpid")?.includes("\t");
};

let hasOwnProc: boolean | undefined;

/** A file in /proc of the thread with the request's number. A request from outside the mounter's PID namespace has 0. */
export const readCallerFile = ({ pid }: InHeader, file: string): string | undefined => {
  hasOwnProc ??= isOwnProc();
  return hasOwnProc && pid !== 0 ? readProcFile(pid, file) : undefined;
};

const hasCapability = (status: string | undefined, capability: Capability): boolean => {
  const effective = maskOf(status, "CapEff");
  return (effective & (1n << BigInt(capabilities[capability]))) !== 0n;
};

/** Why /proc does not show even the system calls of our own user's processes, if it does not. */
export const whySystemCallsAreHidden = (): string | undefined => {
  if (!isOwnProc()) return "/proc does not show the daemon's PID namespace";
  if (readIfPresent("/proc/self/syscall") === undefined) return "this kernel has no /proc/PID/syscall";
  const scope = Number(readIfPresent("/proc/sys/kernel/yama/ptrace_scope") ?? 0);
  if (scope === 3) return "kernel.yama.ptrace_scope is 3";
  if (scope === 0 || hasCapability(readIfPresent("/proc/self/status"), "SYS_PTRACE")) return undefined;
  return `kernel.yama.ptrace_scope is ${scope}, and the daemon lacks CAP_SYS_PTRACE`;
};

/** Whether a line of a uid_map or gid_map covers an id of our own namespace. */
const isMapped = (map: string | undefined, id: number): boolean =>
  (map ?? "").split("\n").some((line) => {
    const [, first = 0, count = 0] = line.trim().split(/ +/).map(Number);
    return id >= first && id < first + count;
  });

export class CallerThread implements Owner {
  /** The thread's own filesystem ids. A request has others when overlayfs makes it for the thread. */
  readonly uid: number;
  readonly gid: number;
  /** Whether the request has other ids than the thread, and so was made with someone else's credentials. */
  readonly isOverridden: boolean;
  readonly #id: number;
  readonly #status: string;
  #call: SystemCall | undefined = undefined;

  private constructor(header: InHeader, status: string) {
    this.#id = header.pid;
    this.#status = status;
    this.uid = Number(fieldOf(status, "Uid")?.split("\t")[3]);
    this.gid = Number(fieldOf(status, "Gid")?.split("\t")[3]);
    this.isOverridden = header.uid !== HIDDEN_ID && (header.uid !== this.uid || header.gid !== this.gid);
  }

  static #numbered(header: InHeader): CallerThread | undefined {
    const status = readCallerFile(header, "status");
    // A kernel thread, such as the NFS server's, has no memory of its own, and always works for someone else.
    return status?.includes("\nVmSize:") ? new CallerThread(header, status) : undefined;
  }

  /**
   * The thread that waits for this request. An inherited connection may have been mounted in another PID namespace,
   * where the number means someone else. So the thread must be waiting for FUSE, or, where /proc does not tell, have
   * the request's ids.
   */
  static of(header: InHeader): CallerThread | undefined {
    const thread = CallerThread.#numbered(header);
    if (thread === undefined) return undefined;
    thread.#call = thread.#awaitSystemCall();
    const waitsIn = thread.read("wchan") || "0";
    return (waitsIn === "0" ? !thread.isOverridden : WAITS_FOR_FUSE.test(waitsIn)) ? thread : undefined;
  }

  /** The process of a request's thread, which need not be waiting: read-ahead is not waited for. */
  static processIdOf(header: InHeader): number | undefined {
    const thread = CallerThread.#numbered(header);
    return thread === undefined || thread.isOverridden ? undefined : Number(fieldOf(thread.#status, "Tgid"));
  }

  /** Undefined if /proc does not show it, as without ptrace permission. */
  get systemCall(): SystemCall | undefined {
    return this.#call;
  }

  isInGroup(gid: number): boolean {
    return gid === this.gid || (fieldOf(this.#status, "Groups")?.split(" ").includes(String(gid)) ?? false);
  }

  /**
   * Anyone can have every capability in a new user namespace. So one counts only in our own namespace, or over a `file`
   * whose owner and group the thread's namespace maps.
   */
  isCapable(capability: Capability, file?: Owner): boolean {
    if (!hasCapability(this.#status, capability)) return false;
    const namespace = this.readLink("ns/user");
    if (namespace === undefined ? this.uid === 0 : namespace === readLinkIfPresent("/proc/self/ns/user")) return true;
    return file !== undefined && isMapped(this.read("uid_map"), file.uid) && isMapped(this.read("gid_map"), file.gid);
  }

  /** Whether its writes leave set-id bits alone, which takes CAP_FSETID in the first user namespace. */
  get keepsSetIdOnWrite(): boolean {
    return this.isCapable("FSETID") && (this.readLink("ns/user") ?? INITIAL_USER_NAMESPACE) === INITIAL_USER_NAMESPACE;
  }

  read(file: string): string | undefined {
    return readProcFile(this.#id, file);
  }

  readLink(file: string): string | undefined {
    return readProcLink(this.#id, file);
  }

  #awaitSystemCall(): SystemCall | undefined {
    const deadlineMs = performance.now() + BLOCK_TIMEOUT_MS;
    do {
      const [number, ...args] = this.read("syscall")?.trim().split(" ") ?? [];
      if (number === undefined) return undefined;
      if (number !== "running") return { number: Number(number), args };
      Bun.sleepSync(0.05);
    } while (performance.now() < deadlineMs);
    return undefined;
  }
}
