import { type Capability, capabilities, O_RDONLY } from "../../ffi/constants.ts";
import { close, open, pread } from "../../ffi/io.ts";
import type { Caller } from "../fs/caller.ts";
import { fieldOf, readIfPresent, readLinkIfPresent } from "../proc.ts";
import type { InHeader } from "../protocol/structs.ts";

/** chown, fchown, lchown and fchownat. */
const CHOWN_CALLS: ReadonlyArray<number> = process.arch === "arm64" ? [54, 55] : [92, 93, 94, 260];

/** newfstatat, fstat and statx, and on x64 stat and lstat. Each with the place of its path among its arguments. */
const STAT_CALLS: ReadonlyMap<number, number | undefined> = new Map(
  process.arch === "arm64"
    ? [
        [79, 1],
        [80, undefined],
        [291, 1],
      ]
    : [
        [262, 1],
        [5, undefined],
        [332, 1],
        [4, 0],
        [6, 0],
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

  /** The path that a stat(2) under way was given, which is "" for a descriptor. False in any other system call. */
  pathOfStat(): string | false | undefined {
    const call = this.#systemCall();
    if (call === undefined) return undefined;
    if (!STAT_CALLS.has(call.number)) return false;
    const address = BigInt(call.args[STAT_CALLS.get(call.number) ?? -1] ?? 0);
    if (address === 0n) return "";
    const memory = open(`/proc/${this.#pid}/mem`, O_RDONLY);
    const path = Buffer.alloc(PATH_MAX);
    const length = pread(memory, path, address);
    close(memory);
    return length > 0 ? path.toString("latin1", 0, path.indexOf(0)) : undefined;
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
