import { type Capability, capabilities, O_RDONLY } from "../../ffi/constants.ts";
import { close, open, pread } from "../../ffi/io.ts";
import type { Caller } from "../fs/caller.ts";
import type { InHeader } from "../protocol/structs.ts";
import { fieldOf, readIfPresent, readLinkIfPresent } from "../support/proc.ts";
import { encodePath } from "../support/text.ts";

/** chown, fchown, lchown and fchownat. */
const CHOWN_CALLS: ReadonlyArray<number> = process.arch === "arm64" ? [54, 55] : [92, 93, 94, 260];

/** newfstatat, fstat and statx, and on x64 stat and lstat. Each with what its arguments begin with. */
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

/** How long a caller may take to fall asleep, in milliseconds. Only then does /proc show its system call. */
const SLEEP_PATIENCE = 100;

/**
 * The thread behind a request. FUSE sends only its user, group and id; the rest comes from /proc, when asked.
 * /proc does not show a thread outside our PID namespace. Such a caller has its one group, and capabilities if root.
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
    // Docker's default set, which is what root in another container is likely to have.
    if (effective === undefined) return this.uid === 0 && capability !== "SYS_RESOURCE";
    if ((BigInt(`0x${effective}`) & (1n << BigInt(capabilities[capability]))) === 0n) return false;
    // Anyone can have every capability in a user namespace of their own.
    const namespace = readLinkIfPresent(`/proc/${this.#pid}/ns/user`);
    return namespace === undefined ? this.uid === 0 : namespace === readLinkIfPresent("/proc/self/ns/user");
  }

  isInGroup(gid: number): boolean {
    return gid === this.gid || (this.#statusField("Groups")?.split(" ").includes(String(gid)) ?? false);
  }

  /** Whether the system call under way is a chown(2). Unknown unless we may trace the caller. */
  isChangingOwner(): boolean | undefined {
    const call = this.#systemCall();
    return call && CHOWN_CALLS.includes(call.number);
  }

  /** The absolute path that a stat(2) under way is about, in bytes. False in any other system call. */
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
    const deadline = performance.now() + SLEEP_PATIENCE;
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
