import { type Capability, capabilities } from "../../ffi/constants.ts";
import type { Caller } from "../fs/caller.ts";
import { fieldOf, readIfPresent, readLinkIfPresent } from "../proc.ts";
import type { InHeader } from "../protocol/structs.ts";

/** chown, fchown, lchown and fchownat. */
const CHOWN_CALLS: ReadonlyArray<number> = process.arch === "arm64" ? [54, 55] : [92, 93, 94, 260];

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
    const deadline = performance.now() + SLEEP_PATIENCE;
    do {
      const call = readIfPresent(`/proc/${this.#pid}/syscall`);
      if (call === undefined) return undefined;
      if (!call.startsWith("running")) return CHOWN_CALLS.includes(Number.parseInt(call, 10));
      Bun.sleepSync(0.05);
    } while (performance.now() < deadline);
    return undefined;
  }

  #statusField(name: string): string | undefined {
    this.#status ??= readIfPresent(`/proc/${this.#pid}/status`) ?? "";
    return fieldOf(this.#status, name);
  }
}
