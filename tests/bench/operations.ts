/** One system call at a time: 10,000 files of 2 KiB in 20 directories, and one file of 128 MiB. */
import { randomBytes } from "node:crypto";
import { constants, mkdirSync } from "node:fs";
import {
  countEntries,
  cPath,
  dropCache,
  ensure,
  KiB,
  MiB,
  read,
  seededRandom,
  sizeOf,
  unlink,
  withOpen,
  write,
} from "./client.ts";

const { O_CREAT, O_RDONLY, O_TRUNC, O_WRONLY } = constants;

const FILES = 10_000;
const DIRECTORIES = 20;
const LARGE_MIB = 128;
const RANDOM_WRITES = 10_000;
const PAGE = 4 * KiB;

const ROWS = {
  create: { name: "create, write, close", unit: "files/s" },
  stat: { name: "stat", unit: "files/s" },
  read: { name: "open, read, close", unit: "files/s" },
  reread: { name: "read again", unit: "files/s" },
  list: { name: "list", unit: "entries/s" },
  unlink: { name: "unlink", unit: "files/s" },
  write: { name: "1 MiB writes", unit: "MiB/s" },
  cold: { name: "uncached reads", unit: "MiB/s" },
  warm: { name: "cached reads", unit: "MiB/s" },
  random: { name: "random 4 KiB writes", unit: "writes/s" },
};

const noise = randomBytes(2 * MiB);

/** Different bytes for each index, at no cost. */
const piece = (index, length) => noise.subarray((index * 64) % MiB, ((index * 64) % MiB) + length);

const smallFiles = (root, measure) => {
  const directories = Array.from({ length: DIRECTORIES }, (_, index) => `${root}/d${index}`);
  for (const directory of directories) mkdirSync(directory);
  const files = Array.from({ length: FILES }, (_, index) => ({
    path: cPath(`${directories[Math.floor((index * DIRECTORIES) / FILES)]}/file-${index}.txt`),
    bytes: piece(index, 2 * KiB),
  }));
  const forEachFile = (row, action) => measure(row, FILES, () => files.forEach(action));
  const buffer = Buffer.alloc(PAGE);

  forEachFile(ROWS.create, ({ path, bytes }) =>
    withOpen(path, O_WRONLY | O_CREAT | O_TRUNC, (fd) => write(fd, bytes, 0)),
  );
  forEachFile(ROWS.stat, ({ path, bytes }) => ensure(sizeOf(path) === bytes.length, "a file has the wrong size"));
  for (const row of [ROWS.read, ROWS.reread]) {
    forEachFile(row, ({ path, bytes }) => {
      const length = withOpen(path, O_RDONLY, (fd) => read(fd, buffer, 0));
      ensure(bytes.compare(buffer, 0, length) === 0, "a small file has the wrong bytes");
    });
  }
  measure(ROWS.list, FILES, () => {
    const listed = directories.reduce((sum, directory) => sum + countEntries(cPath(directory)), 0);
    ensure(listed === FILES, "the listings have the wrong length");
  });
  forEachFile(ROWS.unlink, ({ path }) => unlink(path));
};

const largeFile = (root, measure) => {
  const path = cPath(`${root}/large`);
  const buffer = Buffer.alloc(MiB);
  const readAll = (expected) =>
    withOpen(path, O_RDONLY, (fd) => {
      for (let index = 0; index < LARGE_MIB; index++) {
        ensure(read(fd, buffer, index * MiB) === MiB && expected(index), "the large file has the wrong bytes");
      }
    });
  const isAsWritten = (index) => buffer.equals(piece(index, MiB));

  measure(ROWS.write, LARGE_MIB, () =>
    withOpen(path, O_WRONLY | O_CREAT | O_TRUNC, (fd) => {
      for (let index = 0; index < LARGE_MIB; index++) write(fd, piece(index, MiB), index * MiB);
    }),
  );
  withOpen(path, O_RDONLY, dropCache);
  measure(ROWS.cold, LARGE_MIB, () => readAll(isAsWritten));
  measure(ROWS.warm, LARGE_MIB, () => readAll(isAsWritten));

  const random = seededRandom();
  const pages = Array.from({ length: RANDOM_WRITES }, () => random((LARGE_MIB * MiB) / PAGE));
  measure(ROWS.random, RANDOM_WRITES, () =>
    withOpen(path, O_WRONLY, (fd) => {
      for (const page of pages) write(fd, piece(page, PAGE), page * PAGE);
    }),
  );
  withOpen(path, O_RDONLY, dropCache);
  const overwritten = Map.groupBy(pages, (page) => Math.floor((page * PAGE) / MiB));
  readAll((index) => {
    const expected = Buffer.from(piece(index, MiB));
    for (const page of overwritten.get(index) ?? []) expected.set(piece(page, PAGE), (page * PAGE) % MiB);
    return buffer.equals(expected);
  });
};

export const operations = (root, measure) => {
  smallFiles(root, measure);
  largeFile(root, measure);
};
