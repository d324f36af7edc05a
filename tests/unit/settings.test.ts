import { describe, expect, test } from "bun:test";
import * as Result from "effect/Result";
import { splitOptions } from "../../src/control/given-options.ts";
import { defaultLimits, overcommitWarning } from "../../src/settings/budget.ts";
import { cgroupMemoryLimit } from "../../src/settings/memory.ts";
import { parseOptions } from "../../src/settings/options.ts";
import { parseMountTable } from "../../src/support/mount-table.ts";
import { describeProblem } from "../../src/support/plain-problem.ts";

const GIB = 2 ** 30;
const parse = (list) => Result.merge(parseOptions(splitOptions(list, "-o"), 8 * GIB));

describe("options", () => {
  test.each([
    ["4096", 4096],
    ["1", 4096],
    ["512m", 512 * 2 ** 20],
    ["2G", 2 * GIB],
    ["8Mi", 8 * 2 ** 20],
    ["8MiB", 8 * 2 ** 20],
    ["1.5G", 1.5 * GIB],
    ["3t", 3 * 2 ** 40],
    ["3P", 3 * 2 ** 50],
    ["8E", 2 ** 63],
    ["12.5%", GIB],
    ["50%", 4 * GIB],
    ["0", Number.POSITIVE_INFINITY],
  ])("size=%s is %d bytes", (text, bytes) => {
    expect(parse(`size=${text}`).blocks * 4096).toBe(bytes);
  });

  test.each([
    ["nr_blocks=3,nr_inodes=1.5k", { blocks: 3, inodes: 1536 }],
    ["nr_inodes=4t,snapshot_size=8k", { inodes: 2 ** 42, historyBlocks: 2 }],
    ["nr_inodes=0", { inodes: Number.POSITIVE_INFINITY }],
    ["mode=01750,uid=4294967294,gid=010", { mode: 0o1750, uid: 4294967294, gid: 10 }],
    ["cache=none,log_level=debug,log_format=json", { cache: "none", logLevel: "debug", logFormat: "json" }],
    [
      "allow_other,faults=0,mkdir,daemon=0",
      { allowOther: true, hasFaults: false, mayCreate: true, inBackground: false },
    ],
    ["seed=-,fsname=a=b", { seed: "/dev/stdin", source: "a=b" }],
    ["listen=localhost:65535", { listen: { hostname: "localhost", port: 65535 } }],
    ["listen=[::1]:0", { listen: { hostname: "::1", port: 0 } }],
    ["usrquota_block_hardlimit=9k,usrquota_inode_hardlimit=3", { userBlocks: 2, userInodes: 3 }],
    ["grpquota_block_hardlimit=9k,grpquota_inode_hardlimit=3", { groupBlocks: 2, groupInodes: 3 }],
    ["dirsync,suiddir,defaults", { dirsync: true, inheritOwner: true }],
    ...["atime", "relatime", "nostrictatime"].map((name) => [name, { accessTimes: "relatime" }]),
    ...["strictatime", "norelatime"].map((name) => [name, { accessTimes: "strictatime" }]),
    ["noatime", { accessTimes: "noatime" }],
  ])("%s chooses %j", (list, choices) => {
    expect(parse(list)).toEqual(choices);
  });

  test.each([
    ["ro", "rw", "ro"],
    ["nosuid", "suid", "nosuid"],
    ["nodev", "dev", "nodev"],
    ["noexec", "exec", "noexec"],
    ["nosymfollow", "symfollow", "nosymfollow"],
    ["sync", "async", "sync"],
    ["diratime", "nodiratime", "directoryAccessTimes"],
    ["grpid", "nogrpid", "inheritGroup"],
    ["bsdgroups", "sysvgroups", "inheritGroup"],
    ["faults=true", "faults=false", "hasFaults"],
    ["faults=YES", "faults=NO", "hasFaults"],
    ["faults=on", "faults=off", "hasFaults"],
    ["faults=1", "faults=0", "hasFaults"],
  ])("%s is the opposite of %s", (on, off, choice) => {
    expect([parse(on), parse(off)]).toEqual([{ [choice]: true }, { [choice]: false }]);
  });

  test.each([
    "size=12x",
    "size=",
    "size",
    "size=-1",
    "size=1.5",
    "size=1e3",
    "size=9E",
    "nr_inodes=50%",
    "nr_inodes=1kb",
    "nr_inodes=5t",
    "faults=maybe",
    "fsname=",
    "mode=888",
    "mode=17777",
    "uid=-1",
    "uid=4294967295",
    "gid=wheel",
    "ro=1",
    "cache=all",
    "listen=9469",
    "listen=localhost:65536",
    "log_level=loud",
    "usrquota_block_hardlimit=0",
    "grpquota_inode_hardlimit=0",
  ])("%s is refused by name", (option) => {
    expect(parse(option).message).toStartWith(`invalid -o ${option.split("=")[0]} "`);
  });

  test.each(["bogus", "constructor", "__proto__"])("%s is unknown", (option) => {
    expect(parse(option).message).toBe(`unknown mount option: -o ${option}.`);
  });

  test("those that mean nothing here choose nothing", () => {
    expect(parse("mpol=bind:0,2,casefold,ro")).toEqual({ ro: true });
  });

  test("the later of two wins, and empty ones are skipped", () => {
    expect(parse("ro,nr_inodes=1k,,rw,nr_inodes=2k,")).toEqual({ ro: false, inodes: 2048 });
  });
});

test("a message cannot carry a user's control characters", () => {
  expect(describeProblem({ message: "a\n\x1b[2Jb\u202e" })).toBe("memfsd: a\\x0a\\x1b[2Jb\\u202e");
});

describe("the cgroup's memory limit", () => {
  const limit = (mountinfo, files) => cgroupMemoryLimit(parseMountTable(mountinfo), (path) => files[path]);
  const V2 = "30 20 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw";

  test("is the lowest on the way up, in version 2", () => {
    const files = {
      "/proc/self/cgroup": "0::/pod/app\n",
      "/sys/fs/cgroup/pod/app/memory.max": "max\n",
      "/sys/fs/cgroup/pod/memory.max": "1000\n",
      "/sys/fs/cgroup/memory.max": "2000\n",
    };
    expect(limit(V2, files)).toBe(1000);
  });

  test("is memory.high where that is lower", () => {
    const files = {
      "/proc/self/cgroup": "0::/pod/app\n",
      "/sys/fs/cgroup/pod/app/memory.max": "2000\n",
      "/sys/fs/cgroup/pod/app/memory.high": "max\n",
      "/sys/fs/cgroup/pod/memory.high": "1000\n",
    };
    expect(limit(V2, files)).toBe(1000);
  });

  test("is found in version 1 when a container sees only its own group", () => {
    const files = {
      "/proc/self/cgroup": "5:cpu:/x\n4:memory:/docker/1\n",
      "/sys/fs/cgroup/memory/memory.limit_in_bytes": "3000\n",
    };
    expect(limit("31 20 0:27 /docker/1 /sys/fs/cgroup/memory ro - cgroup cgroup rw,memory", files)).toBe(3000);
  });

  test("is found in version 1 among other controllers, when the group lies outside the mount", () => {
    const mountinfo = [
      "31 20 0:27 /docker/1 /cgroup/memory ro - cgroup cgroup rw,blkio,memory",
      "32 20 0:28 /docker/1 /cgroup/cpu ro - cgroup cgroup rw,cpu",
    ];
    const files = {
      "/proc/self/cgroup": "4:blkio,memory:/docker/2\n",
      "/cgroup/memory/memory.limit_in_bytes": "3000\n",
      "/cgroup/2/memory.limit_in_bytes": "1000\n",
    };
    expect(limit(mountinfo.join("\n"), files)).toBe(3000);
  });

  test("is absent without one", () => {
    expect(limit(V2, { "/proc/self/cgroup": "0::/\n" })).toBe(Number.POSITIVE_INFINITY);
  });
});

describe("the memory budget", () => {
  const MIB = 2 ** 20;

  test("is tmpfs's where memory is plenty", () => {
    expect(defaultLimits(8 * GIB)).toEqual({ blocks: 2 ** 20, inodes: expect.closeTo(2 ** 20, -5) });
  });

  test.each([128, 256, 512, 4096])("has defaults that fit in %d MiB", (mebibytes) => {
    expect(overcommitWarning(defaultLimits(mebibytes * MIB), mebibytes * MIB)).toBeUndefined();
  });

  test("warns with the numbers of a size that cannot fit", () => {
    expect(overcommitWarning({ blocks: GIB / 4096, inodes: 1024 }, 256 * MIB)).toStartWith(
      "A full mount needs 1.2 GiB (1 GiB of data, 130.8 MiB for its overdraft and index, 2 MiB for 1,024 inodes, 96 MiB for the daemon), but only 256 MiB",
    );
  });
});
