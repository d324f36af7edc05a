/** Requests that read and change the bytes of a file. */
import * as Effect from "effect/Effect";
import { O_ACCMODE, O_NOATIME, O_RDONLY } from "../../../ffi/constants.ts";
import { markAccessed } from "../../fs/access-time.ts";
import type { Caller } from "../../fs/caller.ts";
import { copy, fallocate, intactLength, read, readableLength, roomFor, seek, write } from "../../fs/contents.ts";
import { EIO, ENOSYS, EPERM, type Errno } from "../../fs/errno.ts";
import { requireWritable } from "../../fs/flags.ts";
import type { RegularFile } from "../../fs/inode.ts";
import { firstPathOf } from "../../fs/paths.ts";
import { SET_ID_BITS } from "../../fs/set-id.ts";
import { writeBack } from "../../fs/write-back.ts";
import { FILE_CAPABILITIES, storeXattr } from "../../fs/xattrs.ts";
import type { Data, RequestOf } from "../../protocol/operations.ts";
import { decodePath } from "../../support/text.ts";
import type { Handlers } from "../pipeline.ts";
import { ProcessCaller } from "../process-caller.ts";
import { droppingRefusedBytes } from "../refused-writes.ts";
import type { Session } from "../session.ts";
import { bitsClearedByContents } from "../set-id-clearing.ts";

/** The caller for write-back from the page cache. No process is responsible for it, so it has no privileges. */
const PAGE_CACHE: Caller = { uid: 0, gid: 0, isCapable: () => false, isInGroup: () => false };

/**
 * Linux's limit on the bytes that one call transfers (MAX_RW_COUNT). It fits the 32-bit count in COPY_FILE_RANGE's
 * reply.
 */
const MAX_COPY = 0x7ffff000;

/** For reads of at least this size, copying the data costs more than the extra system calls needed to splice it. */
const MIN_SPLICE_BYTES = 64 * 1024;

const logLoss = (file: RegularFile, offset: bigint, errno: string): Effect.Effect<void> => {
  const path = firstPathOf(file);
  return Effect.logError(
    `Lost data of ${path === undefined ? "a deleted file" : `"${decodePath(path)}"`} from byte ${offset}: ` +
      `${errno === "EDQUOT" ? "its quota" : "the mount"} and the overdraft were full when the kernel wrote it back. ` +
      "Reading it gives EIO. Make room, and write the file again.",
  );
};

export const contentHandlers = (session: Session) => {
  const { fs, policy } = session;

  /**
   * Files for which the kernel has cached a page of a hole. A write through a shared mapping can put data in that page,
   * which we learn of only at write-back.
   */
  const withCachedHoles = new WeakSet<RegularFile>();

  /** If the write does not fit, first waits for pending FORGETs, which may free the space of deleted files. */
  const waitForFreedSpace = (file: RegularFile, offset: bigint, length: number, caller: Caller): Effect.Effect<void> =>
    fs.hasOrphans
      ? Effect.catchEager(
          roomFor(fs, file, offset, BigInt(length), BigInt(length), caller),
          () => session.backlog.cleared,
        )
      : Effect.void;

  /**
   * Clears set-id bits and file capabilities. The kernel does that itself before a cached write, but not before a
   * direct one.
   */
  const stripPrivileges = (file: RegularFile, setIdBits: number): Effect.Effect<void> => {
    if (file.xattrs?.has(FILE_CAPABILITIES)) storeXattr(fs, file, FILE_CAPABILITIES, undefined);
    if (setIdBits === 0) return Effect.void;
    fs.beforeChange(file);
    file.mode &= ~setIdBits;
    return session.invalidate(file, "attributes");
  };

  /** Handles a WRITE of dirty pages. The kernel treats a short count as success here, so a partial write must fail. */
  const takePages = Effect.fnUntraced(function* (file: RegularFile, offset: bigint, bytes: Uint8Array) {
    session.backlog.pagesWrittenBack();
    if (session.skipsOpen && file.isProtected) {
      // Invalidate the rejected page, so that readers stop seeing its data. Do not wait for that: the kernel releases
      // the page only after this reply.
      yield* Effect.forkDetach(session.invalidate(file, "everything"), { startImmediately: true });
      return yield* EPERM;
    }
    yield* waitForFreedSpace(file, offset, bytes.length, PAGE_CACHE);
    if (!session.writesBack) fs.markModified(file);
    // One line for each file is enough: a large one is written back in thousands of requests.
    const wasWhole = file.data?.lost === undefined;
    yield* Effect.tapError(writeBack(fs, file, offset, bytes), ({ _tag }) =>
      wasWhole ? logLoss(file, file.data?.lost?.next(offset) ?? offset, _tag) : Effect.void,
    );
    return { size: bytes.length };
  });

  const prepareWrite = Effect.fnUntraced(function* (
    file: RegularFile,
    { offset, flags, write_flags }: RequestOf<"WRITE">[0],
    length: number,
    caller: ProcessCaller,
  ) {
    if (session.skipsOpen) yield* requireWritable(file, flags);
    yield* waitForFreedSpace(file, offset, length, caller);
    yield* stripPrivileges(file, bitsClearedByContents(file, caller, write_flags.kill_suidgid));
  });

  /** Whether every step of `prepareWrite` would do nothing, as for nearly all writes. */
  const needsNoPreparing = (file: RegularFile): boolean =>
    !file.isProtected && !fs.hasOrphans && !(file.mode & SET_ID_BITS) && !file.xattrs?.has(FILE_CAPABILITIES);

  const takeBytes = (file: RegularFile, offset: bigint, bytes: Uint8Array, caller: Caller) =>
    Effect.mapEager(write(fs, file, offset, bytes, caller), (size) => {
      fs.markModified(file);
      return { size };
    });

  return {
    OPEN: ({ nodeid }, { flags }) => {
      if (session.skipsOpen) return ENOSYS;
      return Effect.flatMapEager(fs.file(nodeid), (file) => {
        const allowed = (flags & O_ACCMODE) === O_RDONLY ? Effect.void : requireWritable(file, flags);
        return Effect.mapEager(allowed, () => policy.openFile);
      });
    },

    READ: ({ nodeid }, { offset, size, flags }) =>
      Effect.flatMapEager(fs.file(nodeid), (file): Effect.Effect<Data, Errno<"EIO">> => {
        if (!(flags & O_NOATIME)) markAccessed(fs, file);
        const length = readableLength(file, offset, size);
        // The kernel would take a short reply for the end of the file. After an error it asks again page by page.
        if (intactLength(file, offset, length) < length) return EIO;
        const location = length >= MIN_SPLICE_BYTES ? file.data?.locate(offset, length) : undefined;
        if (location !== undefined) return Effect.succeed({ ...location, length });
        return Effect.succeed({
          length,
          fill(into: Uint8Array): void {
            if (read(fs, file, offset, into)) withCachedHoles.add(file);
          },
        });
      }),

    WRITE: (header, [request, bytes]) =>
      Effect.flatMapEager(fs.file(header.nodeid), (file): Effect.Effect<{ size: number }, Errno> => {
        if (request.write_flags.cache) return takePages(file, request.offset, bytes);
        const caller = new ProcessCaller(header);
        const written = needsNoPreparing(file)
          ? takeBytes(file, request.offset, bytes, caller)
          : Effect.flatMapEager(prepareWrite(file, request, bytes.length, caller), () =>
              takeBytes(file, request.offset, bytes, caller),
            );
        if (!policy.keepsRefusedWrites) return written;
        return droppingRefusedBytes(session, file, request.offset, bytes.length, written);
      }),

    FALLOCATE: Effect.fnUntraced(function* (header, { mode, offset, length }) {
      const file = yield* fs.file(header.nodeid);
      const caller = new ProcessCaller(header);
      yield* stripPrivileges(file, bitsClearedByContents(file, caller));
      yield* session.withRoom(() => fallocate(fs, file, mode, offset, length, caller));
    }),

    COPY_FILE_RANGE: Effect.fnUntraced(function* (header, request) {
      const from = { file: yield* fs.file(header.nodeid), offset: request.off_in };
      const to = { file: yield* fs.file(request.nodeid_out), offset: request.off_out };
      const length = Math.min(request.len, MAX_COPY);
      const caller = new ProcessCaller(header);
      yield* waitForFreedSpace(to.file, to.offset, length, caller);
      yield* stripPrivileges(to.file, bitsClearedByContents(to.file, caller));
      return { size: yield* copy(fs, from, to, length, caller) };
    }),

    /**
     * The kernel does not write back dirty pages before LSEEK, so force it to by invalidating them. Otherwise their
     * data would be reported as a hole, and `cp` would skip it.
     */
    LSEEK: Effect.fnUntraced(function* ({ nodeid }, { offset, whence }) {
      const file = yield* fs.file(nodeid);
      if (withCachedHoles.delete(file) || session.writesBack) yield* session.invalidate(file, "everything");
      return { offset: yield* seek(file, offset, whence) };
    }),
  } satisfies Partial<Handlers>;
};
