import { expect, test } from "bun:test";
import { constants } from "node:fs";
import {
  contents,
  counting,
  FALLOC,
  MiB,
  makeFile,
  O_TMPFILE,
  open,
  PAGE,
  withFile,
  zeros,
} from "../../support/files.ts";
import { inScratchDirectories } from "../../support/scratch.ts";
import { stat } from "../../support/status.ts";
import { must, sys } from "../../support/syscalls.ts";
import { refusal } from "../../support/trees.ts";

const LARGEST_SIZE = 2n ** 63n - 1n;

const seekData = (file, offset) => sys.lseek(file.fd, offset, 3);
const seekHole = (file, offset) => sys.lseek(file.fd, offset, 4);

/** The [start, end) of each stretch of data, as `cp` and `tar` find them. */
const extents = (file) => {
  const found = [];
  for (let start = seekData(file, 0); start !== "ENXIO"; start = seekData(file, found.at(-1)[1])) {
    const end = must(seekHole(file, must(start)));
    expect(end).toBeGreaterThan(start);
    found.push([start, end]);
  }
  return found;
};

inScratchDirectories("holes", () => {
  test("a hole reads as zeros and takes no space", () => {
    using file = open("file");
    must(file.write("start"));
    must(file.write("end", MiB + 1));
    expect(contents("file")).toBe(`start${zeros(MiB - 4)}end`);
    expect(stat(file)).toMatchObject({ size: MiB + 4, allocated: 2 * PAGE, blockSize: PAGE });
  });

  test("SEEK_DATA and SEEK_HOLE find the written pages, and a hole at the end", () => {
    using file = open("file");
    must(file.write("ab", 3 * PAGE - 1));
    must(file.write(zeros(PAGE), 10 * PAGE));
    must(file.write("end", MiB));
    expect(extents(file)).toEqual([
      [2 * PAGE, 4 * PAGE],
      [10 * PAGE, 11 * PAGE],
      [MiB, MiB + 3],
    ]);
  });

  test("a seek stays put inside what it seeks, and fails from the end on", () => {
    using file = open("file");
    expect([seekData(file, 0), seekHole(file, 0)]).toEqual(["ENXIO", "ENXIO"]);
    must(file.write("data"));
    must(file.truncate(3 * PAGE));
    expect([seekData(file, 100), seekHole(file, PAGE + 100)]).toEqual([100, PAGE + 100]);
    expect([seekData(file, PAGE), seekData(file, 3 * PAGE), seekHole(file, 3 * PAGE)]).toEqual(Array(3).fill("ENXIO"));
    expect([seekData(file, -1), seekHole(file, -1)]).toEqual(["ENXIO", "ENXIO"]);
  });

  test("reading a hole does not fill it", () => {
    using file = open("file");
    must(file.truncate(8 * PAGE));
    expect(contents("file")).toBe(zeros(8 * PAGE));
    expect([extents(file), stat(file).allocated]).toEqual([[], 0]);
  });

  test("SEEK_DATA and SEEK_HOLE see a page dirtied through a live mapping of a hole", () => {
    using file = open("file");
    must(file.truncate(64 * PAGE));
    using mapping = file.map(64 * PAGE);
    mapping.write("dirty", 40 * PAGE);
    expect(extents(file)).toEqual([[40 * PAGE, 41 * PAGE]]);
  });
});

inScratchDirectories("fallocate", () => {
  test("allocates whole pages of zeros around the bytes that are there, and lengthens the file", () => {
    using file = open("file");
    must(file.write("kept"));
    expect(file.allocate(2, 2 * PAGE)).toBe(0);
    expect(stat(file)).toMatchObject({ size: 2 * PAGE + 2, allocated: 3 * PAGE });
    expect(contents("file")).toBe(`kept${zeros(2 * PAGE - 2)}`);
  });

  test("inside a file it fills only the range, and keeps the size", () => {
    using file = open("file");
    must(file.truncate(MiB));
    expect(file.allocate(PAGE, PAGE)).toBe(0);
    expect(stat(file)).toMatchObject({ size: MiB, allocated: PAGE });
  });

  test("allocated pages are holes to SEEK_DATA until they are written", () => {
    using file = open("file");
    must(file.allocate(0, 8 * PAGE));
    must(file.write("x", 2 * PAGE));
    expect(extents(file)).toEqual([[2 * PAGE, 3 * PAGE]]);
    expect(stat(file).allocated).toBe(8 * PAGE);
  });

  test("KEEP_SIZE allocates past the end, and truncating to the same size frees that", () => {
    using file = open("file");
    must(file.write("kept"));
    expect(file.allocate(0, 4 * PAGE, FALLOC.KEEP_SIZE)).toBe(0);
    expect(stat(file)).toMatchObject({ size: 4, allocated: 4 * PAGE });
    must(file.truncate(4));
    expect(stat(file)).toMatchObject({ size: 4, allocated: PAGE });
  });

  test.each([
    ["inside a page", 10, 20, 0],
    ["across a page boundary", PAGE - 10, 20, 0],
    ["of whole pages", PAGE, 2 * PAGE, 2],
    ["with ragged edges", PAGE - 1, 2 * PAGE + 2, 2],
    ["past the end", 3 * PAGE, MiB, 1],
  ])("a hole punched %s reads as zeros and frees the whole pages in it", (_, offset, length, freed) => {
    const text = counting(4 * PAGE);
    makeFile("file", text);
    expect(withFile("file", constants.O_WRONLY, (file) => file.punch(offset, length))).toBe(0);
    expect(stat("file")).toMatchObject({ size: text.length, allocated: (4 - freed) * PAGE });
    const expected = text.slice(0, offset) + zeros(length) + text.slice(offset + length);
    expect(contents("file")).toBe(expected.slice(0, text.length));
  });

  test("punching part of a hole allocates nothing", () => {
    using file = open("file");
    must(file.truncate(4 * PAGE));
    expect(file.punch(10, 2 * PAGE)).toBe(0);
    expect(stat(file).allocated).toBe(0);
  });

  test.each([
    ["ZERO_RANGE", 0, PAGE, FALLOC.ZERO_RANGE, "ENOTSUP"],
    ["COLLAPSE_RANGE", 0, PAGE, FALLOC.COLLAPSE_RANGE, "ENOTSUP"],
    ["INSERT_RANGE", 0, PAGE, FALLOC.INSERT_RANGE, "ENOTSUP"],
    ["PUNCH_HOLE without KEEP_SIZE", 0, PAGE, FALLOC.PUNCH_HOLE, "ENOTSUP"],
    ["an empty range", 0, 0, 0, "EINVAL"],
    ["a range past the largest size", LARGEST_SIZE, 1, 0, "EFBIG"],
    ["an exbibyte", 0, 2n ** 60n, 0, "ENOSPC"],
  ])("%s is refused, and fallocate still works afterwards", (_, offset, length, mode, errno) => {
    using file = open("file");
    must(file.write(counting(2 * PAGE)));
    expect(refusal(() => file.allocate(offset, length, mode))).toBe(errno);
    expect(file.allocate(0, 3 * PAGE)).toBe(0);
  });
});

inScratchDirectories("large offsets", () => {
  test.each([31, 32, 44, 53, 62])("bytes across offset 2^%d land exactly there", (power) => {
    const boundary = 2n ** BigInt(power);
    using file = open("file");
    expect(file.write("abcd", boundary - 1n)).toBe(4);
    expect(file.read(10, boundary - 3n)).toBe("\0\0abcd");
    expect(file.read(4)).toBe(zeros(4));
    expect(BigInt(stat(file).size)).toBe(boundary + 3n);
    expect(stat(file).allocated).toBe(2 * PAGE);
    expect(extents(file).flat().map(BigInt)).toEqual([boundary - BigInt(PAGE), boundary + 3n]);
  });

  test("truncation, punching and copying are exact to the byte beyond 2^53", () => {
    const far = 2n ** 60n + 1n;
    using file = open("file");
    must(file.write("abcdef", far));
    expect([file.truncate(far + 5n), file.punch(far + 1n, 1)]).toEqual([0, 0]);
    expect(file.copyFrom(file, 3, { from: far + 2n, to: far + 6n })).toBe(3);
    expect(file.read(20, far)).toBe("a\0cde\0cde");
  });

  test("a file may be 2^63 - 1 bytes long, and no longer", () => {
    using file = open("file");
    expect(file.truncate(LARGEST_SIZE)).toBe(0);
    expect(stat(file)).toMatchObject({ size: LARGEST_SIZE, allocated: 0 });
    expect(file.write("x", LARGEST_SIZE)).toBe("EINVAL");
    expect(withFile("file", constants.O_WRONLY | constants.O_APPEND, (end) => end.write("x"))).toBe("EFBIG");
  });

  test.each([0n, 4094n, 4095n])("reserving up to %d bytes before that ends as on a file of /dev/shm", (before) => {
    const reserve = (directory) =>
      withFile(directory, O_TMPFILE | constants.O_RDWR, (file) => file.allocate(LARGEST_SIZE - before - 1n, 1));
    expect(reserve(".")).toBe(reserve("/dev/shm"));
  });

  test("the last possible byte can be written and read", () => {
    using file = open("file");
    expect(file.write("z", LARGEST_SIZE - 1n)).toBe(1);
    expect(stat(file)).toMatchObject({ size: LARGEST_SIZE, allocated: PAGE });
    expect(file.read(1, LARGEST_SIZE - 1n)).toBe("z");
  });

  test("emptying or punching a vast sparse file frees its few pages", () => {
    using file = open("file");
    for (const offset of [0n, 2n ** 40n, 2n ** 62n]) must(file.write("x", offset));
    expect(file.punch(PAGE, 2n ** 61n)).toBe(0);
    expect(stat(file).allocated).toBe(2 * PAGE);
    expect(file.truncate(0)).toBe(0);
    expect(stat(file).allocated).toBe(0);
  });
});
