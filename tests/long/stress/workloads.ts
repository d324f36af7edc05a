/** What is run on a mount. Every command starts in an empty directory of the mount, and checks its own data. */

export const TOOLS = ["fsx", "fsstress", "stress-ng", "fio"] as const;
export type Tool = (typeof TOOLS)[number];

export interface Plan {
  readonly fsx: string;
  readonly fsstress: string;
  /** Of fsx. Each process of fsstress does a hundredth as many: its tree deepens as it goes, and every call slows. */
  readonly operations: number;
  /** For each stressor of stress-ng. */
  readonly seconds: number;
  readonly seed: number;
}

export interface Workload {
  readonly tool: Tool;
  readonly name: string;
  readonly mountFlags: ReadonlyArray<string>;
  /** `evidence` is a directory outside the mount, which is kept after a failure. */
  readonly commands: (evidence: string) => ReadonlyArray<ReadonlyArray<string>>;
  /** An answer that the daemon must have given, or the workload has missed its point. */
  readonly provokes?: string;
}

const words = (text: string): ReadonlyArray<string> => text.trim().split(/\s+/);

const ROOMY = words("--size 2G");

const fsx = ({ fsx, operations, seed }: Plan): ReadonlyArray<Workload> => [
  {
    tool: "fsx",
    name: "fsx",
    mountFlags: ROOMY,
    commands: (evidence) => [[fsx, ...words(`-N ${operations} -S ${seed} -q -P`), evidence, "file"]],
  },
];

const fsstress = ({ fsstress, operations, seed }: Plan): ReadonlyArray<Workload> => {
  const command = [fsstress, ...words(`-d . -p 8 -n ${Math.ceil(operations / 100)} -s ${seed}`)];
  return [
    { tool: "fsstress", name: "fsstress", mountFlags: ROOMY, commands: () => [command] },
    {
      tool: "fsstress",
      name: "fsstress, nearly full",
      mountFlags: words("--size 64M --inodes 4k"),
      commands: () => [words("dd if=/dev/urandom of=ballast bs=1M count=60 conv=fsync"), command],
      provokes: "ENOSPC",
    },
  ];
};

/** The classes `filesystem` and `io`, without those that docs/conformance.md lists as left out. */
const STRESSORS = words(`
  access aio aiol chattr chdir chmod chown copy-file dentry dir dirdeep dirmany dnotify fallocate fcntl
  file-ioctl filename flock fpunch fsize hdd inode-flags inotify io-uring iomix ioprio lease link locka lockf lockofd
  mknod readahead rename revio seek symlink sync-file touch utime xattr`);

/** These would otherwise write 1 GiB or more before they read anything back. */
const SIZED = words("copy-file fallocate hdd iomix readahead revio sync-file");

const stressNg = ({ seconds, seed }: Plan): ReadonlyArray<Workload> =>
  STRESSORS.map((stressor) => ({
    tool: "stress-ng",
    name: `stress-ng ${stressor}`,
    mountFlags: ROOMY,
    commands: () => [
      words(`stress-ng --${stressor} 2 ${SIZED.includes(stressor) ? `--${stressor}-bytes 256M` : ""}
        --timeout ${seconds} --seed ${seed} --temp-path . --verify --metrics-brief`),
    ],
  }));

const FIO_JOBS = {
  sequential: "--ioengine=psync --rw=write --bs=1M",
  unaligned: "--ioengine=psync --rw=randwrite --bsrange=512-128k --bs_unaligned",
  mmap: "--ioengine=mmap --rw=randwrite --bs=4k",
  "direct libaio": "--ioengine=libaio --direct=1 --iodepth=16 --rw=randwrite --bsrange=4k-256k",
  io_uring: "--ioengine=io_uring --iodepth=16 --rw=randwrite --bsrange=4k-256k",
};

/** The second run only reads, after dropping the file's pages, so that the bytes are the daemon's and not the kernel's. */
const fio = ({ seed }: Plan): ReadonlyArray<Workload> =>
  Object.entries(FIO_JOBS).map(([name, job]) => {
    const command = words(`fio --name=job --numjobs=4 --size=64M --randseed=${seed} ${job}
      --end_fsync=1 --invalidate=1 --verify=crc32c --verify_fatal=1 --verify_state_save=0`);
    return {
      tool: "fio",
      name: `fio ${name}`,
      mountFlags: ROOMY,
      commands: () => [command, [...command, "--verify_only"]],
    };
  });

export const workloadsOf = (plan: Plan): ReadonlyArray<Workload> =>
  [fsx, fsstress, stressNg, fio].flatMap((workloads) => workloads(plan));
