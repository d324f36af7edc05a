/**
 * The kernel copies a write into its cache before it asks us, and newer kernels leave it there whatever we answer.
 * Readers would then see bytes that the file does not hold, so their pages are dropped before the writer gets its reply.
 */
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import * as Fiber from "effect/Fiber";
import { PAGE_SIZE } from "../../ffi/memory.ts";
import type { Errno } from "../fs/errno.ts";
import type { RegularFile } from "../fs/inode.ts";
import type { Session } from "./session.ts";

/**
 * Dropping a page waits for its lock. The writer holds one until our reply: that of its last page, if it covers only
 * part of it and had not cached the rest. Nobody can read such a page, but we cannot tell it from a cached one, so the
 * wait for it is short. The longer wait for the other pages only guards against a kernel that locks more.
 */
const DROP_TIMEOUT_MS = { lastPage: 100, otherPages: 1000 } as const;

type Written = Effect.Effect<{ readonly size: number }, Errno>;
type WriteResult = Exit.Exit<{ readonly size: number }, Errno>;

const acceptedLength = (result: WriteResult): number => (Exit.isSuccess(result) ? result.value.size : 0);

/** Follows `written`, the work of a WRITE of `length` bytes at `offset`, by dropping the pages of what it refused. */
export const droppingRefusedBytes = (
  session: Session,
  file: RegularFile,
  offset: bigint,
  length: number,
  written: Written,
): Written => {
  // Nearly every write is already done, and whole.
  if (Exit.isExit(written) && acceptedLength(written as WriteResult) === length) return written;

  const drop = (start: bigint, end: bigint, timeoutMs: number): Effect.Effect<void> =>
    start >= end
      ? Effect.void
      : Effect.flatMap(
          Effect.forkDetach(session.invalidate(file, { start, end }), { startImmediately: true }),
          (sent) => Effect.asVoid(Effect.timeoutOption(Fiber.await(sent), timeoutMs)),
        );

  return Effect.onExit(written, (exit) => {
    const start = offset + BigInt(acceptedLength(exit));
    const end = offset + BigInt(length);
    if (start === end) return Effect.void;
    const lastPage = ((end - 1n) / BigInt(PAGE_SIZE)) * BigInt(PAGE_SIZE);
    if (offset <= lastPage && end - lastPage === BigInt(PAGE_SIZE)) return drop(start, end, DROP_TIMEOUT_MS.otherPages);
    // A page past the end of the file was not cached.
    const ofLastPage = lastPage < file.size ? drop(lastPage, end, DROP_TIMEOUT_MS.lastPage) : Effect.void;
    return Effect.andThen(drop(start, lastPage, DROP_TIMEOUT_MS.otherPages), ofLastPage);
  });
};
