import * as fc from "fast-check";
import { sys } from "../../support/syscalls.ts";
import * as any from "./arguments.ts";
import { weighted } from "./arguments.ts";
import { anonymousFile, BLOCK, bits, failed, pathOfDescriptor, readAt, statx } from "./linux.ts";
import { digest } from "./tree.ts";

/** Never zero, and with a period that no block size shares, so that a hole or a misplaced block shows. */
const PATTERN = Uint8Array.from({ length: 2 ** 21 }, (_, at) => 1 + (at % 251));
const fill = fc.nat(250);

/** The kernel does the storing, by a read into the mapping, so what would be SIGBUS is EFAULT or a short count. */
const store = (address, data) => {
  const source = anonymousFile();
  sys.pwrite(source, data, data.length, 0);
  const stored = sys.pread(source, address, data.length, 0);
  sys.close(source);
  return stored;
};

/** It stops at the end of the file, because POSIX leaves open what becomes of bytes stored past it. */
const writeThroughMapping = (side, { slot, offset, length, fill }) => {
  const { size = 0n } = statx(pathOfDescriptor(side.fd(slot)), "0");
  const start = size === 0n ? 0n : offset % size;
  const count = Math.min(length, Number(size - start));
  const lead = Number(start % BigInt(BLOCK));
  const protection = bits("PROT_READ|PROT_WRITE");
  const address = sys.mmap(null, lead + count, protection, bits("MAP_SHARED"), side.fd(slot), start - BigInt(lead));
  if (failed(address)) return address;
  const stored = store(address + lead, PATTERN.subarray(fill, fill + count));
  const synced = sys.msync(address, lead + count, bits("MS_SYNC"));
  sys.munmap(address, lead + count);
  return synced || stored;
};

const fallocate = (weight, mode) => ({
  weight,
  args: { slot: any.writableSlot, mode, offset: any.offset, length: weighted([20, any.length], [1, 2 ** 40]) },
  run: (side, { slot, mode, offset, length }) => sys.fallocate(side.fd(slot), bits(mode), offset, length),
});

/** The calls that read and change the bytes of a file. */
export const dataCalls = {
  pwrite: {
    weight: 16,
    args: { slot: any.writableSlot, offset: any.offset, length: any.length, fill },
    run: (side, { slot, offset, length, fill }) => sys.pwrite(side.fd(slot), PATTERN.subarray(fill), length, offset),
  },
  pread: {
    weight: 5,
    args: { slot: any.readableSlot, offset: any.offset, length: any.length },
    run: (side, { slot, offset, length }) => digest(readAt(side.fd(slot), offset, length)),
  },
  truncate: {
    weight: 3,
    args: { path: any.file, size: any.offset },
    run: (side, { path, size }) => sys.truncate(side.bytesOf(path), size),
  },
  ftruncate: {
    weight: 4,
    args: { slot: any.writableSlot, size: any.offset },
    run: (side, { slot, size }) => sys.ftruncate(side.fd(slot), size),
  },
  fallocate: fallocate(
    5,
    weighted(
      [8, fc.constantFrom("0", "FALLOC_FL_KEEP_SIZE")],
      [1, fc.constantFrom("FALLOC_FL_ZERO_RANGE", "FALLOC_FL_COLLAPSE_RANGE", "FALLOC_FL_INSERT_RANGE")],
    ),
  ),
  punchHole: fallocate(4, weighted([12, "FALLOC_FL_PUNCH_HOLE|FALLOC_FL_KEEP_SIZE"], [1, "FALLOC_FL_PUNCH_HOLE"])),
  lseek: {
    weight: 3,
    args: {
      slot: any.writableSlot,
      offset: weighted([15, any.offset], [1, -1n]),
      whence: fc.constantFrom("SEEK_DATA", "SEEK_HOLE", "SEEK_END"),
    },
    run: (side, { slot, offset, whence }) => sys.lseek(side.fd(slot), offset, bits(whence)),
  },
  copyFileRange: {
    weight: 6,
    args: {
      from: any.readableSlot,
      fromOffset: weighted([1, 0n], [1, any.offset]),
      slot: any.writableSlot,
      offset: any.offset,
      length: any.length,
    },
    run: (side, { from, fromOffset, slot, offset, length }) =>
      sys.copy_file_range(
        side.fd(from),
        BigInt64Array.of(fromOffset),
        side.fd(slot),
        BigInt64Array.of(offset),
        length,
        0,
      ),
  },
  mmapWrite: {
    weight: 4,
    args: { slot: any.writableSlot, offset: any.offset, length: any.length, fill },
    run: writeThroughMapping,
  },
  fsync: { weight: 1, args: { slot: any.slot }, run: (side, { slot }) => sys.fsync(side.fd(slot)) },
};
