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
  /** Turns on fault rules and power cuts, and makes every call reach the daemon. */
  faults?: boolean;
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
  /** Null without `faults`. */
  readonly faults: {
    readonly rules: number;
    readonly isPowerOff: boolean;
    /** What a power cut would take now: how many things, the bytes of their data, and the first thousand. */
    readonly unsynced: {
      readonly count: number;
      readonly bytes: number;
      readonly items: ReadonlyArray<{ readonly path: string; readonly what: "name" | "data" | "attributes" }>;
    };
  } | null;
}

/** `open` includes `create`, and `fsync` includes `fdatasync`. */
export type Op =
  | "open"
  | "create"
  | "close"
  | "read"
  | "write"
  | "lseek"
  | "fsync"
  | "fdatasync"
  | "truncate"
  | "fallocate"
  | "rename"
  | "link"
  | "unlink"
  | "symlink"
  | "readlink"
  | "mkdir"
  | "rmdir"
  | "readdir"
  | "mknod"
  | "stat"
  | "statfs"
  | "chmod"
  | "chown"
  | "utimes"
  | "getxattr"
  | "setxattr"
  | "listxattr"
  | "removexattr";

/** Which calls are meant. What is left out does not narrow the choice. */
export interface Selection<Name extends string = Op> {
  op?: Name | ReadonlyArray<Name>;
  /** A glob on the path within the mount, such as `data/**`. */
  path?: string;
}

export interface Fault extends Selection {
  /** Let this many matching calls pass first. */
  after?: number;
  /** Fire at most this often. */
  times?: number;
  probability?: number;
  /** Repeats `probability` and `corrupt`. With `powerCut`, it lets some unsynced writes survive. */
  seed?: number;
  /** Fail the call, which then changes nothing. */
  errno?: `E${string}`;
  /** In milliseconds. */
  delay?: number;
  /** Make the call wait for `release`. A synchronous call of the test's own would wait for ever. */
  hold?: boolean;
  /** Read or write at most this many bytes. */
  short?: number;
  /** Invert one byte of what is read or written. */
  corrupt?: boolean;
  powerCut?: "before" | "after";
  /** After the cut, every call gives EIO until the rule is removed. */
  stayOff?: boolean;
}

export interface Rule extends AsyncDisposable {
  readonly id: number;
  fired(): Promise<number>;
  /** Resolves once the rule holds or delays `count` calls, by default one. */
  waiting(count?: number): Promise<void>;
  /** Lets the calls go on that are waiting now. The rule stays. */
  release(): Promise<void>;
  remove(): Promise<void>;
}

export interface RuleState {
  readonly id: number;
  readonly rule: Fault;
  readonly matched: number;
  readonly fired: number;
  readonly waiting: number;
  /** The call on which it last fired. */
  readonly lastCall?: { readonly op: string; readonly path: string };
}

export interface CrashPoint {
  /** From 1. */
  readonly number: number;
  /** The call that the cut came before. The last point has none: it is after the workload's end. */
  readonly before: { readonly op: string; readonly path: string } | undefined;
}

/** `op` and `path` choose the calls that are crash points. By default, all that change anything. */
export interface CrashTest extends Selection {
  /** Runs once for each point. From the cut on its calls give EIO, and it may throw. */
  workload(): unknown;
  /** Runs when the power is back, and throws if the tree is not as it should be. */
  check(point: CrashPoint): unknown;
  /** Lets some unsynced writes survive, differently at each point. */
  seed?: number;
}

export interface TraceRecord {
  /** When the call arrived, in milliseconds since 1970. */
  readonly time: number;
  readonly pid: number;
  readonly op: Op | "lookup";
  /** The root is ".", and a deleted file "". A byte that is not UTF-8 is a lone surrogate, from U+DC80 up. */
  readonly path: string;
  /** The new name, for rename and link. */
  readonly to?: string;
  /** For read and write. */
  readonly offset?: number;
  readonly bytes?: number;
  /** `ok`, or an errno. */
  readonly result: string;
  /** In milliseconds. */
  readonly duration: number;
}

export interface Trace extends AsyncDisposable {
  /** All the calls that have ended since the trace began, in that order. */
  records(): Promise<TraceRecord[]>;
  /** How many were lost because `records` was called too seldom. */
  readonly lost: number;
  stop(): Promise<void>;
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
  /** Adds a rule. This and the four methods below need `faults: true`. */
  fault(rule: Fault): Promise<Rule>;
  faults(): Promise<ReadonlyArray<RuleState>>;
  /** Removes all rules, and lets their waiting calls go on. */
  clearFaults(): Promise<void>;
  /** Leaves only what was synced. With a seed, a repeatable part of the other writes survives. */
  powerCut(options?: { seed?: number }): Promise<void>;
  /** Crashes a workload at each of its points, from the tree as it is now. Rejects at the first check that fails. */
  crashTest(test: CrashTest): Promise<{ points: number }>;
  /** Without `faults`, it misses the calls that the kernel's caches answer. */
  trace(selection?: Selection<Op | "lookup">): Promise<Trace>;
  /** Ends the daemon and removes the directory. It may be called twice. */
  unmount(): Promise<void>;
}

/** Mounts on a new directory. The daemon is a process of its own, and ends with this one at the latest. */
export function mount(options?: MountOptions): Promise<Mount>;

/** Whether `mount` works here, for `test.skipIf(!canMount())`. The first call tries it. */
export function canMount(): boolean;
