/**
 * `memfsd/test`: a real directory for a test, in memory, that child processes and native code see too.
 * These types stand alone, so that a project checks them without checking memfsd's source.
 */

/** Permission bits, and times. A number is milliseconds since 1970. */
export interface Attributes {
  mode?: number;
  mtime?: Date | number;
  atime?: Date | number;
}

/** A file's text or bytes, or anything else that a path can be. */
export type TreeNode =
  | string
  | Uint8Array
  | (Attributes &
      (
        | { type?: "file"; content: string | Uint8Array }
        | { type: "directory" | "fifo" | "socket" }
        | { type: "symlink"; target: string }
        | { type: "character device" | "block device"; major: number; minor: number }
      ));

/** Paths within the mount, such as `src/main.c`. Parent directories are implied. */
export type Tree = Record<string, TreeNode>;

export interface TreeOptions {
  /** Show each mode that is not 0o644, or 0o755 for a directory. */
  modes?: boolean;
  /** Show each `mtime`, as a Date. */
  times?: boolean;
}

/** Bytes, or text such as `"64M"`. */
export type Size = number | string;

export interface MountOptions {
  /** The most data that the mount holds. Past it, writes give ENOSPC. */
  size?: Size;
  inodes?: number | string;
  /** A directory or a tar archive to start from. */
  seed?: string;
  /** Laid over the seed, if there is one. */
  files?: Tree;
  /** The most that snapshots may hold beyond the live tree. */
  snapshotSize?: Size;
  /** The root directory's permission bits and owner. */
  mode?: number;
  uid?: number;
  gid?: number;
  allowOther?: boolean;
  cache?: "write-through" | "writeback" | "none";
  /** Further mount options, as for `-o`: `"noexec,usrquota_block_hardlimit=1M"`. */
  options?: string;
}

/** `allowed` is null where there is no limit. */
export interface Usage {
  readonly used: number;
  readonly allowed: number | null;
}

export interface Status {
  readonly version: string;
  readonly pid: number;
  readonly uptimeSeconds: number;
  readonly cache: string;
  readonly bytes: Usage;
  readonly inodes: Usage;
  /** In bytes: what the daemon has resident, what file contents take, and what the two may take together. */
  readonly memory: { readonly daemon: number; readonly data: number; readonly limit: number };
  readonly requests: {
    readonly total: number;
    readonly failed: number;
    readonly waiting: number;
    /** For each FUSE operation, how often it ended in `ok` and in each errno. */
    readonly byOperation: Readonly<Record<string, Readonly<Record<string, number>>>>;
    readonly seconds: number;
    /** How many took at most so many seconds. */
    readonly latency: ReadonlyArray<{ readonly seconds: number; readonly count: number }>;
  };
  /** `bytes` is what the live tree does not share. */
  readonly snapshots: { readonly names: ReadonlyArray<string>; readonly bytes: Usage };
}

export interface Mount extends AsyncDisposable {
  /** A real directory. */
  readonly path: string;
  status(): Promise<Status>;
  /** Rejects a limit below what is in use. */
  resize(size: Size | { size?: Size; inodes?: number | string }): Promise<void>;
  /** The whole tree, in the form of `files`. A directory shows only if it is empty or has something to show. */
  tree(options?: TreeOptions): Promise<Tree>;
  snapshot(name: string): Promise<void>;
  /** When this resolves, every process sees the restored tree. The snapshot is kept. */
  restore(name: string): Promise<void>;
  deleteSnapshot(name: string): Promise<void>;
  /** Writes a tar archive, which `seed` loads again. */
  export(file: string): Promise<void>;
  /** Ends the daemon and removes the directory. It may be called twice. */
  unmount(): Promise<void>;
}

/** Mounts on a new directory. The daemon is a process of its own, and ends with this one at the latest. */
export function mount(options?: MountOptions): Promise<Mount>;

/** Whether `mount` works here, for `test.skipIf(!canMount())`. The first call tries it. */
export function canMount(): boolean;
