/** The mount flags, `-o` options and variables of 0.1.0, and its helper for mount(8), each by its effect. */
import { expect } from "bun:test";
import { expectSteps, freeAddress, shell, withShell } from "./shell.ts";

const { test, describe } = withShell("curl", "findmnt");

const optionOf = (flag) => (flag === "inodes" ? "nr_inodes" : flag.replaceAll("-", "_"));
const variableOf = (flag) => `MEMFSD_${flag.toUpperCase().replaceAll("-", "_")}`;
const spell = (flags, write) => Object.entries(flags).map(([flag, value]) => write(flag, value));
const listOf = (flags) => spell(flags, (flag, value) => optionOf(flag) + (value === true ? "" : `=${value}`)).join();

/** Each way to write a mount's settings. */
const SPELLINGS = {
  flags: (flags) =>
    `memfsd mount ${spell(flags, (flag, value) => `--${flag} ${value === true ? "" : value}`).join(" ")}`,
  "-o": (flags) => `memfsd mount -o ${listOf(flags)}`,
  variables: (flags) =>
    `${spell(flags, (flag, value) => `${variableOf(flag)}=${value === true ? 1 : value}`).join(" ")} memfsd mount`,
  MEMFSD_OPTIONS: (flags) => `MEMFSD_OPTIONS=${listOf(flags)} memfsd mount`,
};

for (const [name, mount] of Object.entries(SPELLINGS)) {
  test(`every mount flag takes effect, given as ${name}`, async () => {
    const listen = freeAddress();
    const flags = {
      size: "8M",
      inodes: "2k",
      mode: "751",
      uid: 12,
      gid: 34,
      "allow-other": true,
      cache: "writeback",
      seed: "tree",
      "snapshot-size": "3M",
      listen,
      "log-level": "info",
      "log-format": "json",
      mkdir: true,
      daemon: true,
    };
    const [root, seeded, health, status, faulty, log] = await shell(`mkdir tree; echo seeded > tree/file
      ${mount(flags)} "$WORK/new" 2> log
      stat -c '%a %u %g' new; user cat new/file
      curl -so /dev/null -w '%{http_code}\\n' http://${listen}/healthz
      memfsd status new --json
      ${mount({ size: "1M", faults: true, daemon: true })} mnt; memfsd status mnt --json
      await test -s log; head -1 log`);
    expect([root, seeded, health]).toEqual(["751 12 34", "seeded", "200"]);
    expect(JSON.parse(status)).toMatchObject({
      cache: "writeback",
      bytes: { allowed: 8 << 20 },
      inodes: { allowed: 2048 },
      snapshots: { bytes: { allowed: 3 << 20 } },
      faults: null,
    });
    expect(JSON.parse(faulty)).toMatchObject({ cache: "none", faults: { rules: 0 } });
    const { time, level, message } = JSON.parse(log);
    expect([new Date(time).toISOString(), level, typeof message]).toEqual([time, "info", "string"]);
  });
}

test("run takes the mount flags", async () => {
  const [root, status] = await shell(`mkdir tree; touch tree/file
    memfsd run --size 2M --inodes 50 --mode 700 --uid 1 --gid 2 --allow-other --cache none --seed tree --faults \\
      --snapshot-size 1M --listen ${freeAddress()} --log-level debug --log-format text --options noexec -o nodev -- \\
      sh -c 'echo $(stat -c "%a %u %g" $TMPDIR) $(ls $TMPDIR); memfsd status $TMPDIR --json'`);
  expect(root).toBe("700 1 2 file");
  expect(JSON.parse(status)).toMatchObject({ bytes: { allowed: 2 << 20 }, inodes: { allowed: 50 }, faults: {} });
});

test("the defaults", () =>
  expectSteps(
    "echo MEMFSD_MODE=700 > .env; memfsd mnt --daemon --size 1M 2> log",
    ["stat -c '%a %u %g' mnt", "1777 0 0"],
    ["findmnt -no SOURCE,FSTYPE,VFS-OPTIONS mnt", "memfsd fuse.memfsd rw,nosuid,nodev,relatime"],
    ["errno user ls mnt", "Permission denied"],
    ["memfsd status mnt --json | grep -o write-through", "write-through"],
    ["wc -c < log", "0"],
  ));

test("flags beat -o, which beats variables, which beat MEMFSD_OPTIONS", () =>
  expectSteps(
    `MEMFSD_OPTIONS=size=1M,mode=701,uid=1,gid=1 MEMFSD_MODE=702 MEMFSD_UID=2 MEMFSD_GID=2 \\
      memfsd mnt --daemon --gid 4 -o uid=3 -o gid=3`,
    ["stat -f -c %b mnt; stat -c '%a %u %g' mnt", "256 702 3 4"],
  ));

test("sizes have binary units, and 0 is no limit", async () => {
  const sizes = { "512k": 1 << 19, "8Mi": 8 << 20, "9MiB": 9 << 20, "1.5G": 3 << 29, 8192: 8192 };
  await expectSteps(
    "memfsd mnt --daemon --size 1M",
    ...Object.entries(sizes).map(([size, bytes]) => [
      `memfsd resize mnt ${size}; stat -f -c %b mnt`,
      `${bytes / 4096}`,
    ]),
  );
  const [half, unlimited] = await shell(`memfsd mnt --daemon --size 50%; memfsd status mnt --json
    memfsd resize mnt 0 --inodes 0; memfsd status mnt --json`);
  const { bytes, memory } = JSON.parse(half);
  expect(bytes.allowed / memory.limit).toBeCloseTo(0.5, 3);
  expect(JSON.parse(unlimited)).toMatchObject({ bytes: { allowed: null }, inodes: { allowed: null } });
});

describe("-o", () => {
  const VFS = "findmnt -no VFS-OPTIONS mnt";
  const SYNC = "findmnt -no FS-OPTIONS mnt | grep -owE '(dir)?sync'";
  const NEW_GROUP = "touch mnt/new; stat -c %g mnt/new";
  /** Whether reading sets an access time that is old, and one that is already later than the other times. */
  const accessTimes = (path, read) =>
    `for time in 1000 4000000000; do touch -a -d @$time ${path}; ${read} ${path} >/dev/null
       [ $(stat --cached=never -c %X ${path}) = $time ] && echo kept || echo set; done`;
  const FILE_TIMES = `echo text > mnt/file; ${accessTimes("mnt/file", "cat")}`;
  const DIRECTORY_TIMES = `mkdir mnt/directory; ${accessTimes("mnt/directory", "ls")}`;
  const QUOTA = [
    "errno user dd if=/dev/zero of=mnt/a bs=4k count=3 status=none; stat -c %s mnt/a; errno user touch mnt/b; errno user touch mnt/c",
    "Disk quota exceeded 8192 ok Disk quota exceeded",
  ];
  const IGNORED =
    "defaults,default_permissions,quota,usrquota,grpquota,inode64,huge=always,mpol=bind:0,2,casefold,strict_encoding," +
    "noswap,inode32,lazytime,nolazytime,iversion,noiversion,mand,nomand,silent,loud";

  // Of two options that disagree, the later wins.
  const CASES = {
    "ro,suid,dev,noexec,nosymfollow,sync,dirsync,fsname=named,nr_blocks=100,cache=write-through,log_level=none": [
      [VFS, "ro,noexec,relatime,nosymfollow"],
      [SYNC, "sync dirsync"],
      ["findmnt -no SOURCE mnt; stat -f -c %b mnt", "named 100"],
    ],
    "ro,rw,suid,nosuid,dev,nodev,noexec,exec,nosymfollow,symfollow,sync,async,log_level=error,log_level=warn": [
      [VFS, "rw,nosuid,nodev,relatime"],
      [SYNC, ""],
    ],
    "noatime,gid=5,grpid": [
      [FILE_TIMES, "kept kept"],
      [NEW_GROUP, "5"],
    ],
    "strictatime,nodiratime,gid=5,bsdgroups": [
      [FILE_TIMES, "set set"],
      [DIRECTORY_TIMES, "kept kept"],
      [NEW_GROUP, "5"],
    ],
    "norelatime,nodiratime,diratime,gid=5,grpid,nogrpid": [
      [FILE_TIMES, "set set"],
      [DIRECTORY_TIMES, "set set"],
      [NEW_GROUP, "0"],
    ],
    "noatime,atime,gid=5,grpid,sysvgroups": [
      [FILE_TIMES, "set kept"],
      [NEW_GROUP, "0"],
    ],
    "strictatime,relatime,usrquota_block_hardlimit=8k,usrquota_inode_hardlimit=2": [[FILE_TIMES, "set kept"], QUOTA],
    "strictatime,nostrictatime,grpquota_block_hardlimit=8k,grpquota_inode_hardlimit=2": [
      [FILE_TIMES, "set kept"],
      QUOTA,
    ],
    "suiddir,uid=7,mode=4777": [["user touch mnt/new; stat -c %u mnt/new", "7"]],
    [IGNORED]: [[VFS, "rw,nosuid,nodev,relatime"]],
  };
  for (const [options, checks] of Object.entries(CASES)) {
    test(options, () => expectSteps(`memfsd mnt --daemon -o size=1M,allow_other,cache=none,${options}`, ...checks));
  }
});

test("mount.memfsd serves mount(8), remounts and fstab", () =>
  expectSteps(
    'mkdir sbin; ln -s "$BINARY" sbin/mount.memfsd; mount -t overlay -o lowerdir=sbin:/sbin/ none /sbin/',
    'mount -t tmpfs -o size=1M tmpfs /usr/local/bin; ln -s "$BINARY" /usr/local/bin/memfsd',
    "mount -t memfsd -o size=1G none mnt",
    ["findmnt -no SOURCE,VFS-OPTIONS mnt; stat -f -c %b mnt; errno user touch mnt/file", "none rw,relatime 262144 ok"],
    "mount -o remount,size=2G,nr_inodes=99,ro mnt",
    ["stat -f -c '%b %c' mnt; errno touch mnt/other; umount mnt", "524288 99 Read-only file system"],
    'echo "none $WORK/mnt memfsd size=1G,nosuid,nodev,nofail 0 0" > fstab; mount --fstab fstab -a',
    ["findmnt -no VFS-OPTIONS mnt; umount mnt", "rw,nosuid,nodev,relatime"],
    ["status mount.memfsd none mnt -o no-such-option", "1"],
    ["status mount.memfsd none mnt -sfnv -t memfsd -o no-such-option,noauto,_netdev,x-other; mounts", "0 0"],
  ));

withShell("systemd-socket-activate").test("NOTIFY_SOCKET hears when the mount is ready", () =>
  expectSteps(
    `systemd-socket-activate --datagram -l "$WORK/notify" sh -c 'head -c 7 <&3 > heard' & await test -S notify`,
    'NOTIFY_SOCKET="$WORK/notify" memfsd mnt --size 1M & await test -s heard',
    ["cat heard; echo; mounts", "READY=1 1"],
  ),
);
