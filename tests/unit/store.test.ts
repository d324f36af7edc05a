import { expect, test } from "bun:test";
import { readdirSync, readlinkSync, statSync } from "node:fs";
import * as fc from "fast-check";
import { errnos } from "../../ffi/errno.ts";
import { pwrite } from "../../ffi/io.ts";
import { BLOCK_SIZE, BlockStore } from "../../src/store/block-store.ts";
import { FileData } from "../../src/store/file-data.ts";
import { RangeMap } from "../../src/store/range-map.ts";
import { holds } from "../support/fuzzing.ts";

const rangeStep = fc.tuple(fc.nat(40), fc.nat(12), fc.option(fc.nat(2), { nil: undefined }));

holds(
  "a range map agrees with an array, and joins equal neighbours",
  { runs: 200, shares: { "many runs": 0.5 } },
  fc.array(rangeStep, { maxLength: 40, size: "max" }),
  (steps, count) => {
    const map = new RangeMap();
    const model = Array.from({ length: 60 });
    for (const [start, length, value] of steps) {
      if (value === undefined) map.clear(start, start + length);
      else map.set(start, start + length, value);
      model.fill(value, start, start + length);
    }
    const runs = map.runs(0, model.length);
    expect(runs.flatMap(({ start, end, value }) => Array(end - start).fill(value))).toEqual(model);
    expect(runs.length).toBe(model.filter((value, at) => at === 0 || value !== model[at - 1]).length);
    count(runs.length > 4 ? "many runs" : "few runs");
  },
);

/** The memory that the newest store holds, from the kernel's own count. */
const memfdBytes = () => {
  const isStore = (fd) => statSync(fd, { throwIfNoEntry: false }) && readlinkSync(fd).startsWith("/memfd:memfsd");
  const fds = readdirSync("/proc/self/fd").map((fd) => `/proc/self/fd/${fd}`);
  return statSync(fds.findLast(isStore)).blocks * 512;
};

const SPAN = 12 * BLOCK_SIZE;
const nearBlockEdge = fc
  .tuple(fc.nat(5), fc.constantFrom(0, 0, 0, 1, 100, BLOCK_SIZE - 1))
  .map(([block, rest]) => block * BLOCK_SIZE + rest);

const fileStep = fc.record({
  kind: fc.constantFrom("write", "write", "punch", "reserve", "copy", "copy"),
  file: fc.nat(2),
  offset: nearBlockEdge,
  from: nearBlockEdge,
  length: nearBlockEdge,
});

for (const base of [0n, 2n ** 63n - BigInt(SPAN)]) {
  holds(
    `files that share blocks stay apart, from offset ${base}`,
    { runs: 200, shares: { "with data": 0.4 } },
    fc.array(fileStep, { maxLength: 30, size: "max" }),
    (steps, count) => {
      const store = new BlockStore();
      const files = [0, 1, 2].map(() => ({ data: new FileData(store), model: Buffer.alloc(SPAN) }));
      for (const [index, { kind, file, offset, from, length }] of steps.entries()) {
        const { data, model } = files[file];
        const source = files[(file + 1) % files.length];
        const [start, end] = [base + BigInt(offset), base + BigInt(offset + length)];
        if (kind === "reserve") data.reserve(start, end);
        if (kind === "punch") data.punch(start, end);
        if (kind === "write") data.write(start, Buffer.alloc(length, index + 1));
        if (kind === "copy") expect(data.copyFrom(source.data, base + BigInt(from), start, length)).toBe(length);
        if (kind === "copy") source.model.copy(model, offset, from, from + length);
        else if (kind !== "reserve") model.fill(kind === "write" ? index + 1 : 0, offset, offset + length);
        expect(store.flush()).toBe(true);
      }
      for (const { data, model } of files) {
        const bytes = Buffer.alloc(SPAN, 0xee);
        data.read(base, bytes);
        expect(bytes.equals(model)).toBe(true);
        count(bytes.some((byte) => byte !== 0) ? "with data" : "all zeros");
        data.punch(0n);
        expect(data.blockCount).toBe(0);
      }
      store.reclaim(Number.POSITIVE_INFINITY);
      expect(memfdBytes()).toBe(0);
      store.close();
    },
  );
}

test("a copy takes no memory until it is written, and new blocks pay back released ones", () => {
  const store = new BlockStore();
  const [original, copy] = [new FileData(store), new FileData(store)];
  const bytes = Buffer.alloc(64 * BLOCK_SIZE, 1);
  original.write(0n, bytes);
  copy.copyFrom(original, 0n, 0n, bytes.length);
  store.flush();
  expect([copy.blockCount, memfdBytes()]).toEqual([64, bytes.length]);
  copy.write(5n, Buffer.of(2));
  store.flush();
  expect(memfdBytes()).toBe(bytes.length + BLOCK_SIZE);
  original.punch(0n);
  copy.punch(0n);
  original.write(0n, bytes);
  store.flush();
  expect(memfdBytes()).toBeLessThanOrEqual(bytes.length + BLOCK_SIZE);
  store.close();
});

test("a write that the system has no memory for is kept until it has", () => {
  let hasMemory = false;
  const store = new BlockStore((...call) => (hasMemory ? pwrite(...call) : -errnos.ENOMEM));
  const data = new FileData(store);
  const read = (offset, length) => {
    const into = Buffer.alloc(length);
    data.read(offset, into);
    return into.toString();
  };
  const bytes = Buffer.from("across two blocks");
  data.write(4090n, bytes);
  expect(store.flush()).toBe(false);
  bytes.fill(0);
  expect([read(4089n, 4), read(4097n, 3), read(4101n, 7)]).toEqual(["\0acr", "two", "blocks\0"]);
  expect(new FileData(store).copyFrom(data, 4090n, 0n, 6)).toBe(0);
  hasMemory = true;
  expect([store.flush(), memfdBytes(), read(4090n, 17)]).toEqual([true, 2 * BLOCK_SIZE, "across two blocks"]);
  store.close();
});

test("a log that grows between short-lived files stays dense in the memfd", () => {
  const store = new BlockStore();
  const [log, scratch] = [new FileData(store), new FileData(store)];
  for (let block = 0; block < 256; block++) {
    log.write(BigInt(block * BLOCK_SIZE), Buffer.alloc(BLOCK_SIZE, 1));
    scratch.write(0n, Buffer.alloc(64 * BLOCK_SIZE, 2));
    store.flush();
    scratch.punch(0n);
  }
  expect(Math.max(...log.storedRuns.map(({ end, value }) => end + value))).toBeLessThan(256 + 3 * 64);
  store.close();
});

test("a past state stays in one piece among the gaps of live files", () => {
  const store = new BlockStore();
  const [live, past] = [new FileData(store), new FileData(store, "past")];
  live.write(0n, Buffer.alloc(64 * BLOCK_SIZE, 1));
  for (let block = 0; block < 64; block += 2) live.punch(BigInt(block * BLOCK_SIZE), BigInt((block + 1) * BLOCK_SIZE));
  store.reclaim(Number.POSITIVE_INFINITY);
  past.write(0n, Buffer.alloc(32 * BLOCK_SIZE, 2));
  expect(past.storedRuns).toHaveLength(1);
  store.close();
});

test("a copy of a file in many pieces, some of them twice, keeps its own references", () => {
  const store = new BlockStore();
  const original = new FileData(store);
  const length = 200 * BLOCK_SIZE;
  const blocks = Array.from({ length: 200 }, (_, block) => Buffer.alloc(BLOCK_SIZE, block));
  for (const [block, bytes] of [...blocks.entries()].reverse()) original.write(BigInt(block * BLOCK_SIZE), bytes);
  original.copyFrom(original, 0n, BigInt(length), length);
  const copy = original.share("past");
  original.write(0n, Buffer.alloc(length / 2, 0xff));
  store.flush();
  const spansOf = (data) => data.storedRuns.map(({ start, end, value }) => [start + value, end + value]);
  store.checkReferences(spansOf(original), spansOf(copy));
  original.punch(0n);
  store.reclaim(Number.POSITIVE_INFINITY);
  store.checkReferences([], spansOf(copy));
  const bytes = Buffer.alloc(2 * length);
  copy.read(0n, bytes);
  expect(bytes.equals(Buffer.concat([...blocks, ...blocks]))).toBe(true);
  copy.punch(0n);
  store.checkReferences([], []);
  store.close();
});

test("a reused block shows nothing of a write that was still queued when it was released", () => {
  const store = new BlockStore();
  const [first, second] = [new FileData(store), new FileData(store)];
  first.write(0n, Buffer.alloc(3 * BLOCK_SIZE, 1));
  first.punch(BigInt(BLOCK_SIZE), BigInt(2 * BLOCK_SIZE));
  store.flush();
  second.write(0n, Buffer.of(2));
  store.flush();
  expect(second.storedRuns).toEqual([{ start: 0, end: 1, value: 1 }]);
  const bytes = Buffer.alloc(3 * BLOCK_SIZE);
  second.read(0n, bytes);
  expect([bytes[0], bytes.includes(1)]).toEqual([2, false]);
  first.read(0n, bytes);
  expect([bytes[BLOCK_SIZE - 1], bytes[BLOCK_SIZE], bytes.at(-1)]).toEqual([1, 0, 1]);
  store.close();
});

test("scattered losses are joined, so that their records stay few", () => {
  const store = new BlockStore();
  const data = new FileData(store);
  data.write(BigInt(BLOCK_SIZE), Buffer.of(1));
  for (let block = 0; block < 4000; block += 2) data.lose(block, BigInt(4000 * BLOCK_SIZE));
  expect(data.lost.runs.map(({ start, end }) => [start, end])).toEqual([
    [0, 1],
    [2, 4000],
  ]);
  store.close();
});
