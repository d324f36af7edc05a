import { expect, test } from "bun:test";
import { constants, readFileSync, watch } from "node:fs";
import { bytes, contents, create, link, makeFile, open, rename, withFile } from "../../support/files.ts";
import { until } from "../../support/mounts.ts";
import { needs } from "../../support/requirements.ts";
import { inScratchDirectories } from "../../support/scratch.ts";
import { must, sys } from "../../support/syscalls.ts";
import { openDirectory } from "../../support/trees.ts";

const { O_NONBLOCK, O_RDONLY, O_RDWR, O_WRONLY } = constants;
const FLOCK = { SHARED: 1, EXCLUSIVE: 2, NONBLOCKING: 4, UNLOCK: 8 };
const FCNTL = { SETLK: 6, OFD_GETLK: 36, OFD_SETLK: 37 };
const RANGE = { READ: 0, WRITE: 1, UNLOCK: 2 };
const POLL = { IN: 1, OUT: 4, HUP: 16 };

const flock = ({ fd }, operation) => sys.flock(fd, operation | FLOCK.NONBLOCKING);

/** struct flock as four 64-bit words: type and whence, start, length, and pid. */
const range = (type, start, length) => BigInt64Array.from([type, start, length, 0], BigInt);
const lockAsProcess = ({ fd }, ...request) => sys.fcntl(fd, FCNTL.SETLK, range(...request));
const lockAsDescription = ({ fd }, ...request) => sys.fcntl(fd, FCNTL.OFD_SETLK, range(...request));

const readiness = ({ fd }) => {
  const request = Int32Array.of(fd, POLL.IN | POLL.OUT);
  must(sys.poll(request, 1, 0));
  return request[1] >> 16;
};

inScratchDirectories("locks", () => {
  test("shared flocks coexist, and an exclusive one needs the file to itself", () => {
    using first = open("file");
    using second = open("file");
    expect([flock(first, FLOCK.SHARED), flock(second, FLOCK.SHARED)]).toEqual([0, 0]);
    expect(flock(second, FLOCK.EXCLUSIVE)).toBe("EAGAIN");
    must(flock(first, FLOCK.UNLOCK));
    expect([flock(second, FLOCK.EXCLUSIVE), flock(first, FLOCK.SHARED)]).toEqual([0, "EAGAIN"]);
  });

  test("a lock belongs to the inode, under any name, and ends at close", () => {
    const tryLock = (path) => withFile(path, O_RDWR, (file) => flock(file, FLOCK.EXCLUSIVE));
    {
      using holder = open("file");
      must(flock(holder, FLOCK.EXCLUSIVE));
      expect([link("file", "linked"), rename("file", "moved"), create.file("file")]).toEqual([0, 0, 0]);
      expect(["linked", "moved", "file"].map(tryLock)).toEqual(["EAGAIN", "EAGAIN", 0]);
    }
    expect(tryLock("moved")).toBe(0);
  });

  test("a directory can be locked", () => {
    using first = openDirectory(".");
    using second = openDirectory(".");
    expect([flock(first, FLOCK.EXCLUSIVE), flock(second, FLOCK.EXCLUSIVE)]).toEqual([0, "EAGAIN"]);
  });

  test("OFD locks conflict where their ranges overlap and one is for writing", () => {
    using first = open("file");
    using second = open("file");
    expect([lockAsDescription(first, RANGE.WRITE, 0, 10), lockAsDescription(first, RANGE.READ, 20, 10)]).toEqual([
      0, 0,
    ]);
    const attempts = [
      [RANGE.READ, 9, 1],
      [RANGE.WRITE, 10, 10],
      [RANGE.READ, 20, 10],
      [RANGE.WRITE, 29, 0],
    ];
    expect(attempts.map((request) => lockAsDescription(second, ...request))).toEqual(["EAGAIN", 0, 0, "EAGAIN"]);
    must(lockAsDescription(first, RANGE.UNLOCK, 5, 5));
    expect(lockAsDescription(second, RANGE.WRITE, 5, 5)).toBe(0);
  });

  test("a POSIX lock names its process, and ends when that closes any descriptor of the file", () => {
    using holder = open("file");
    using asker = open("file");
    must(lockAsProcess(holder, RANGE.WRITE, 100, 50));
    const found = range(RANGE.READ, 0, 0);
    must(sys.fcntl(asker.fd, FCNTL.OFD_GETLK, found));
    expect([...found].map(Number)).toEqual([RANGE.WRITE, 100, 50, process.pid]);
    expect(lockAsDescription(asker, RANGE.READ, 0, 0)).toBe("EAGAIN");
    must(withFile("file", O_RDONLY));
    expect(lockAsDescription(asker, RANGE.READ, 0, 0)).toBe(0);
  });

  test("locks are advisory, and flock and fcntl ignore each other", () => {
    using first = open("file");
    using second = open("file");
    must(flock(first, FLOCK.EXCLUSIVE));
    expect([lockAsDescription(second, RANGE.WRITE, 0, 0), first.write("data")]).toEqual([0, 4]);
  });

  needs("flock").test("a process that waits for a lock holds nothing up, and goes on when it is released", async () => {
    using holder = open("lock");
    must(flock(holder, FLOCK.EXCLUSIVE));
    const waiter = Bun.spawn(["flock", "lock", "cat", "message"]);
    const isWaiting = new RegExp(`-> FLOCK +ADVISORY +WRITE +${waiter.pid} `);
    await until("flock waits", () => isWaiting.test(readFileSync("/proc/locks", "utf8")));
    makeFile("message", "written meanwhile");
    must(flock(holder, FLOCK.UNLOCK));
    expect(await waiter.stdout.text()).toBe(contents("message"));
    expect(await waiter.exited).toBe(0);
  });
});

inScratchDirectories("poll", () => {
  test("files and directories are always ready", () => {
    using file = open("file");
    using directory = openDirectory(".");
    expect([file, file, directory].map(readiness)).toEqual(Array(3).fill(POLL.IN | POLL.OUT));
  });

  test("a FIFO is ready when it holds bytes, and hung up when its writer has gone", () => {
    must(create.fifo("fifo"));
    using reader = open("fifo", O_RDONLY | O_NONBLOCK);
    {
      using writer = open("fifo", O_WRONLY);
      expect([reader, writer].map(readiness)).toEqual([0, POLL.OUT]);
      must(sys.write(writer.fd, bytes("x"), 1));
      expect(readiness(reader)).toBe(POLL.IN);
    }
    expect(readiness(reader)).toBe(POLL.IN | POLL.HUP);
  });

  test("inotify reports a new file", async () => {
    const { promise, resolve } = Promise.withResolvers();
    const watcher = watch(process.cwd(), (_, name) => resolve(name));
    try {
      makeFile("new");
      expect(await promise).toBe("new");
    } finally {
      watcher.close();
    }
  });
});
