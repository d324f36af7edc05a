import { type Capability, capabilities, O_RDONLY } from "../../ffi/constants.ts";
import { close, open, pread } from "../../ffi/io.ts";
import type { Caller } from "../fs/caller.ts";
import type { InHeader } from "../protocol/structs.ts";
import { fieldOf, readIfPresent, readLinkIfPresent } from "../support/proc.ts";
import { encodePath } from "../support/text.ts";

/** The system call numbers of fchown and fchownat, and on x64 also of chown and lchown. */
const CHOWN_CALLS: ReadonlyArray<number> = process.arch === "arm64" ? [54, 55] : [92, 93, 94, 260];

/**
 * The system call numbers of newfstatat, fstat and statx, and on x64 also of stat and lstat. Each maps to how its first
 * arguments identify the file: by descriptor, by path, or by both.
 */
const STAT_CALLS: ReadonlyMap<number, "both" | "descriptor" | "path"> = new Map(
  process.arch === "arm64"
    ? [
        [79, "both"],
        [80, "descriptor"],
        [291, "both"],
      ]
    : [
        [262, "both"],
        [5, "descriptor"],
        [332, "both"],
        [4, "path"],
        [6, "path"],
      ],
);

const PATH_MAX = 4096;

/** How long to wait for the caller to block. /proc/PID/syscall shows its system call only once it has. */
const BLOCK_TIMEOUT_MS = 100;

/**
 * The thread that made a request. FUSE sends only its uid, gid and thread id; the rest is read from /proc on demand. A
 * thread outside our PID namespace is not visible there. It is assumed to have no supplementary groups, and to have
 * capabilities only if it is root.
 */
export class ProcessCaller implements Caller {
  readonly uid: number;
  readonly gid: number;
  readonly #pid: number;
  #status: string | undefined = undefined;

  constructor({ uid, gid, pid }: InHeader) {
    this.uid = uid;
    this.gid = gid;
    this.#pid = pid;
  }

  isCapable(capability: Capability): boolean {
    const effective = this.#statusField("CapEff");
    // The caller is not visible in /proc, so it is probably in another container. Assume that root there has every
    // capability that we check except CAP_SYS_RESOURCE, which Docker drops by default.
    if (effective === undefined) return this.uid === 0 && capability !== "SYS_RESOURCE";
    if ((BigInt(`0x${effective}`) & (1n << BigInt(capabilities[capability]))) === 0n) return false;
    // Capabilities count only in our own user namespace, since any user can have them all in a new one.
    const namespace = readLinkIfPresent(`/proc/${this.#pid}/ns/user`);
    return namespace === undefined ? this.uid === 0 : namespace === readLinkIfPresent("/proc/self/ns/user");
  }

  isInGroup(gid: number): boolean {
    return gid === this.gid || (this.#statusField("Groups")?.split(" ").includes(String(gid)) ?? false);
  }

  /**
   * Whether the caller is in chown(2) or a variant. Undefined if /proc does not show it, as without ptrace permission.
   */
  isChangingOwner(): boolean | undefined {
    const call = this.#systemCall();
    return call && CHOWN_CALLS.includes(call.number);
  }

  /**
   * If the caller is in stat(2) or a variant, the absolute path that it asked about, as a latin1 byte string. False in
   * any other system call, and undefined if /proc does not show it.
   */
  pathOfStat(): string | false | undefined {
    const call = this.#systemCall();
    const form = STAT_CALLS.get(call?.number ?? -1);
    if (call === undefined || form === undefined) return call && false;
    const [first = 0n, second = 0n] = call.args.map(BigInt);
    const path = form === "descriptor" ? "" : this.#stringAt(form === "path" ? first : second);
    if (path === undefined || path.startsWith("/")) return path;
    const fd = form === "path" ? -1n : BigInt.asIntN(32, first);
    const base = readLinkIfPresent(`/proc/${this.#pid}/${fd < 0 ? "cwd" : `fd/${fd}`}`);
    return base && `${encodePath(base).replace(/\/$/, "")}/${path}`;
  }

  #stringAt(address: bigint): string | undefined {
    if (address === 0n) return "";
    const memory = open(`/proc/${this.#pid}/mem`, O_RDONLY);
    const bytes = Buffer.alloc(PATH_MAX);
    const length = pread(memory, bytes, address);
    close(memory);
    return length > 0 ? bytes.toString("latin1", 0, bytes.indexOf(0)) : undefined;
  }

  #systemCall(): { readonly number: number; readonly args: ReadonlyArray<string> } | undefined {
    const deadline = performance.now() + BLOCK_TIMEOUT_MS;
    do {
      const [number, ...args] = readIfPresent(`/proc/${this.#pid}/syscall`)?.trim().split(" ") ?? [];
      if (number === undefined) return undefined;
      if (number !== "running") return { number: Number(number), args };
      Bun.sleepSync(0.05);
    } while (performance.now() < deadline);
    return undefined;
  }

  #statusField(name: string): string | undefined {
    this.#status ??= readIfPresent(`/proc/${this.#pid}/status`) ?? "";
    return fieldOf(this.#status, name);
  }
}
