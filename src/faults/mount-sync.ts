/** Whether a mount has `-o sync` or `-o dirsync`. The kernel sends no message for what they make durable. */
import { O_RDONLY } from "../../ffi/constants.ts";
import { close, hasUrgentEvent, open } from "../../ffi/io.ts";
import { mountTable } from "../support/mount-table.ts";

/** "names" is `-o dirsync`, and "all" is `-o sync`. `synchronous-calls.ts` says what each makes durable. */
export type SyncMode = "none" | "names" | "all";

interface SyncFlags {
  readonly sync: boolean;
  readonly dirsync: boolean;
}

/**
 * The mount table decides, since someone else may have mounted, or may remount without telling the daemon. The options
 * that the daemon was given count only if the table does not show the mount.
 */
export class MountSync {
  readonly #device: string | undefined;
  /** Reports an event each time that the table has changed. */
  readonly #table = open("/proc/self/mountinfo", O_RDONLY);
  #flags: SyncFlags;

  constructor(device: string | undefined, given: SyncFlags) {
    this.#device = device;
    this.#flags = this.#listedFlags() ?? given;
  }

  get mode(): SyncMode {
    if (hasUrgentEvent(this.#table)) this.#flags = this.#listedFlags() ?? this.#flags;
    if (this.#flags.sync) return "all";
    return this.#flags.dirsync ? "names" : "none";
  }

  /** A remount in another mount namespace causes no event here. Linux lets no remount change `dirsync`. */
  remounted(sync: boolean): void {
    this.#flags = this.#listedFlags() ?? { sync, dirsync: this.#flags.dirsync };
  }

  close(): void {
    close(this.#table);
  }

  #listedFlags(): SyncFlags | undefined {
    const options = mountTable().find(({ device }) => device === this.#device)?.options;
    return options && { sync: options.includes("sync"), dirsync: options.includes("dirsync") };
  }
}
