/** Rules with an offset: a bad sector, and other trouble at one place in a file. */
import { expect, test } from "bun:test";
import * as node from "node:fs";
import { runCommand } from "../../support/cli.ts";
import { faulty } from "../../support/exploring.ts";
import { needs } from "../../support/requirements.ts";
import { must, sys } from "../../support/syscalls.ts";

const { O_RDWR, O_APPEND, O_DIRECT } = node.constants;
const MiB = 2 ** 20;
const DATA = Buffer.alloc(3 * MiB, "a");

/** A mount with one rule, and its file `f` open. */
const withRule = async (fields, flags = 0) => {
  const fs = await faulty({ f: DATA, small: "0123456789" });
  const rule = await fs.fault(fields);
  const fd = must(sys.open(`${fs.path}/f`, O_RDWR | flags, 0));
  return {
    fs,
    rule,
    fd,
    read: (offset, length) => sys.pread(fd, Buffer.alloc(length + 1), length, offset),
    write: (offset, length) => sys.pwrite(fd, Buffer.alloc(length + 1, "b"), length, offset),
    async [Symbol.asyncDispose]() {
      sys.close(fd);
      await fs.unmount();
    },
  };
};

needs("fuse").describe("a bad sector", () => {
  test("gives cat everything before it", async () => {
    await using disk = await withRule({ op: "read", offset: "1.5M", errno: "EIO" });
    const { status, stdout } = await runCommand(["cat", "f"], { cwd: disk.fs.path });
    expect([status, stdout.length]).toEqual([1, 1.5 * MiB]);
  });

  test.each([0, O_DIRECT])("is 512 bytes, for reads and writes, with the flags %d", async (flags) => {
    await using disk = await withRule({ offset: 4096, errno: "EIO" }, flags);
    for (const move of [disk.read, disk.write]) {
      const results = [move(0, 4096), move(4000, 1000), move(4096, 1), move(4607, 9), move(4608, 9), move(4100, 0)];
      expect(results).toEqual([4096, 96, "EIO", "EIO", 9, 0]);
    }
  });

  test("ends a call of several requests, and one with several buffers", async () => {
    await using disk = await withRule({ offset: MiB + 100, errno: "EIO" });
    expect([disk.read(0, 3 * MiB), disk.write(0, 3 * MiB)]).toEqual([MiB + 100, MiB + 100]);
    expect(node.readvSync(disk.fd, [Buffer.alloc(60), Buffer.alloc(60), Buffer.alloc(9000)], MiB)).toBe(100);
    await disk.rule.remove();
    expect(node.readFileSync(`${disk.fs.path}/f`).lastIndexOf("b")).toBe(MiB + 99);
  });

  test("past the end of a file stops only the write that gets there", async () => {
    await using disk = await withRule({ offset: 3 * MiB + 10, errno: "ENOSPC" }, O_APPEND);
    expect([disk.read(3 * MiB - 5, 100), disk.read(3 * MiB + 10, 100), await disk.rule.fired()]).toEqual([5, 0, 0]);
    expect([disk.write(0, 100), disk.write(0, 100)]).toEqual([10, "ENOSPC"]);
  });

  test("is exact past 2^53", async () => {
    const offset = 2n ** 60n + 1n;
    await using disk = await withRule({ offset: `${offset}`, length: 1, errno: "EIO" });
    expect([disk.write(offset - 3n, 9), disk.write(offset, 1), disk.write(offset + 1n, 1)]).toEqual([3, "EIO", 1]);
  });

  test("counts the short call and the failure as one", async () => {
    await using disk = await withRule({ op: "read", offset: 100, errno: "EIO", after: 1, times: 1 });
    const results = [disk.read(0, 200), disk.read(0, 200), disk.read(100, 100), disk.read(100, 100)];
    expect([...results, await disk.rule.fired()]).toEqual([200, 100, "EIO", 100, 1]);
  });

  test("with a probability always follows a short call with its error", async () => {
    await using disk = await withRule({ op: "read", offset: 100, errno: "EIO", probability: 0.5 });
    const results = Array.from({ length: 40 }, () => (disk.read(0, 200) === 200 ? "whole" : disk.read(100, 100)));
    expect(new Set(results)).toEqual(new Set(["whole", "EIO"]));
  });

  test("gives its one error even where the kernel splits a call", async () => {
    await using disk = await withRule({ op: "read", offset: "1M", errno: "EIO", times: 2 });
    // Only a buffer that starts on a page is split at exactly 1 MiB.
    const buffer = must(sys.mmap(null, 2 * MiB, 3, 0x22, -1, 0));
    const read = (offset, length) => sys.pread(disk.fd, buffer, length, offset);
    expect([read(0, 2 * MiB), read(MiB, MiB)]).toEqual([MiB, "EIO"]);
    expect([read(0, MiB), read(MiB, MiB), read(MiB, MiB)]).toEqual([MiB, "EIO", MiB]);
    sys.munmap(buffer, 2 * MiB);
  });

  needs("python3").test("fails sendfile, copy_file_range, splice and a mapping, cached or not", async () => {
    await using fs = await faulty({ f: DATA });
    const program = `
import errno, mmap, os, sys
f, out, (r, w) = os.open("f", os.O_RDONLY), os.open("out", os.O_WRONLY | os.O_CREAT), os.pipe()
mapped = mmap.mmap(f, 0, prot=mmap.PROT_READ); mapped[:]
print(flush=True); input()
for move in (lambda at: os.sendfile(out, f, at, 1 << 20), lambda at: os.copy_file_range(f, out, 1 << 20, at),
             lambda at: len(os.read(r, os.splice(f, w, 1 << 14, at)))):
    at = 0
    try:
        while count := move(at): at += count
    except OSError as error: print(at, errno.errorcode[error.errno])
print(os.fstat(f).st_size, mapped[65535], mapped[1 << 20], flush=True)
mapped[65536]`;
    const child = Bun.spawn(["python3", "-c", `import resource; resource.setrlimit(4, (0, 0))${program}`], {
      cwd: fs.path,
      stdin: "pipe",
    });
    const output = child.stdout.values();
    await output.next();
    await fs.fault({ op: "read", offset: 65536 + 512, errno: "EIO" });
    child.stdin.write("\n");
    await child.stdin.end();
    const printed = Buffer.concat(await Array.fromAsync(output)).toString();
    await child.exited;
    expect([printed, child.signalCode]).toEqual([`${"65536 EIO\n".repeat(3)}${3 * MiB} 97 97\n`, "SIGBUS"]);
  });

  test("does not spend its one error on reading ahead", async () => {
    await using disk = await withRule({ op: "read", offset: "8K", errno: "EIO", times: 1 });
    const out = node.openSync(`${disk.fs.path}/out`, "w");
    const copy = () => sys.copy_file_range(disk.fd, null, out, null, 65536, 0);
    // The kernel also keeps the error to itself when this call has already copied something.
    sys.lseek(disk.fd, 8192, 0);
    expect([copy(), copy(), sys.close(out)]).toEqual(["EIO", 65536, 0]);
  });
});

needs("fuse").describe("at a place", () => {
  test.each(["read", "write"])("a %s is corrupted only within it", async (op) => {
    await using disk = await withRule({ op, offset: 70_000, length: 2, corrupt: true });
    node.writeFileSync(`${disk.fs.path}/f`, DATA);
    const bytes = node.readFileSync(`${disk.fs.path}/f`);
    expect(bytes.indexOf(0x9e)).toBeWithin(70_000, 70_002);
    expect(bytes.filter((byte) => byte !== 0x61).length).toBe(1);
  });

  test("only calls that touch it are short", async () => {
    await using disk = await withRule({ offset: 100, length: 1, short: 3 });
    expect([disk.read(0, 100), disk.read(0, 101), disk.write(100, 9), disk.write(101, 9)]).toEqual([100, 3, 3, 9]);
  });
});
