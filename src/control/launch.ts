/** What the launcher and a daemon that it starts say to each other. Their channel is a pair of sockets. */
import type { ProblemText } from "../support/plain-problem.ts";
import type { GivenOption } from "./given-options.ts";

/** Where the daemon finds a /dev/fuse that is already mounted, if the launcher passes one on. */
export const INHERITED_DEVICE = "/dev/fd/4";

/** The daemon's argument, as JSON. */
export interface Launch {
  readonly directory: string;
  /**
   * A temporary daemon mounts on a new directory within `directory`. When the process that launched it lets go of it,
   * or ends in whatever way, it unmounts and removes that.
   */
  readonly isTemporary: boolean;
  readonly options: ReadonlyArray<GivenOption>;
  /** The length of an archive that the launcher writes to the channel first. It is loaded after any other seed. */
  readonly archiveLength?: number | undefined;
  /** Whether to log at the level "warn" while the seeds load, whatever the options say. */
  readonly warnsOfSeed?: boolean | undefined;
  /** Whether to write a `Seeded` line to the channel now and then, while the seeds load. */
  readonly tellsProgress?: boolean | undefined;
}

/** How much of a seed has been loaded. */
export interface Seeded {
  readonly files: number;
  readonly bytes: number;
}

/** The line that asks an idle daemon for another mount. It brings what a new process would have inherited. */
export interface Relaunch extends Launch {
  readonly searchPath: string | undefined;
}

/** The lines that end a temporary mount. After KEEP the daemon waits for a `Relaunch` if it can, and otherwise exits. */
export const STOP = "stop";
export const KEEP = "keep" as const;

/**
 * The line by which a daemon says that it is idle. It goes to stderr and not to the channel, so that it also parts one
 * mount's log from the next one's. No log holds this character.
 */
export const IDLE = "\0";

/** The line that the daemon writes to the channel when a mount is ready, or has failed. */
export type LaunchReport = { readonly path: string } | ProblemText;
