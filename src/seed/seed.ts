/** Loads a directory or an archive into a filesystem, before it is mounted. */
import { open, stat } from "node:fs/promises";
import * as Effect from "effect/Effect";
import { describeErrno } from "../../ffi/errno.ts";
import { SYMLINK_MAX } from "../fs/create.ts";
import { NAME_MAX } from "../fs/entries.ts";
import type { Filesystem } from "../fs/filesystem.ts";
import { Problem } from "../support/problem.ts";
import { ArchiveError, quotedPath } from "../tar/archive-error.ts";
import type { Entry, IncomingEntry } from "../tar/entry.ts";
import { readArchive } from "./archive-reader.ts";
import { type CannotBuild, makeTreeBuilder, type SeedOptions } from "./tree-builder.ts";
import { idsOfThisNamespace, type Warn, withoutUnknownAclEntries, withoutUnknownOwner } from "./unknown-ids.ts";

const CHUNK_SIZE = 256 * 1024;

/** Reads sequentially, without seeking, so that `path` may be a pipe. */
async function* chunksOf(path: string): AsyncGenerator<Uint8Array> {
  await using file = await open(path);
  for (;;) {
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(CHUNK_SIZE), 0, CHUNK_SIZE, null);
    if (bytesRead === 0) return;
    yield buffer.subarray(0, bytesRead);
  }
}

async function* entriesOf(source: string, fs: Filesystem, warn: Warn): AsyncGenerator<IncomingEntry> {
  if ((await stat(source)).isDirectory()) {
    // Imported on demand, because it binds functions, such as statx, that older C libraries lack and nothing else
    // needs.
    yield* (await import("./directory-reader.ts")).readDirectory(source);
    return;
  }
  const chunks = chunksOf(source);
  try {
    yield* readArchive(chunks, fs.space, warn);
  } finally {
    // Not awaited: a decompressor reads ahead, and that read may be waiting on a pipe.
    chunks.return(undefined).catch(() => {});
  }
}

/**
 * Runs `use` on each item in order. An error thrown by the iterator becomes the failure that `expected` maps it to, or
 * a defect if `expected` returns undefined.
 */
const forEach = <A, E>(
  items: AsyncIterable<A>,
  expected: (error: unknown) => E | undefined,
  use: (item: A) => Effect.Effect<void, E>,
): Effect.Effect<void, E> =>
  Effect.acquireUseRelease(
    Effect.sync(() => items[Symbol.asyncIterator]()),
    Effect.fnUntraced(function* (iterator) {
      const next = Effect.callback<IteratorResult<A>, E>((resume) => {
        const failed = (error: unknown): void => {
          const failure = expected(error);
          resume(failure === undefined ? Effect.die(error) : Effect.fail(failure));
        };
        iterator.next().then((result) => resume(Effect.succeed(result)), failed);
      });
      for (let result = yield* next; !result.done; result = yield* next) yield* use(result.value);
    }),
    // Not awaited: after an interruption, `return` waits for the pending read, which may never finish.
    (iterator) => Effect.sync(() => void iterator.return?.().catch(() => {})),
  );

/** Gets how much has been loaded so far. */
export type OnProgress = (files: number, bytes: number) => void;

type Explanation = Pick<Problem, "message" | "remedy" | "inTest">;

const explain = (failure: CannotBuild, path: string): Explanation => {
  const at = `, at ${quotedPath(path)}`;
  if (failure instanceof ArchiveError) return { message: failure.message + at };
  switch (failure._tag) {
    case "OutOfBlocks":
      return {
        message: `the seed is too large for the mount${at}`,
        remedy: "Raise --size.",
        inTest: { remedy: "Raise `size`." },
      };
    case "ENOSPC":
      return {
        message: `the seed is too large for the mount, which has no inodes left${at}`,
        remedy: "Raise --inodes.",
        inTest: { remedy: "Raise `inodes`." },
      };
    case "ENAMETOOLONG":
      return {
        message: `a name passes the limit of ${NAME_MAX} bytes, or a link's target that of ${SYMLINK_MAX}${at}`,
      };
    case "ENOTEMPTY":
      return { message: `an entry would replace a directory that is not empty${at}` };
    default:
      return { message: describeErrno(failure.errno) + at };
  }
};

/**
 * Loads `source`, which is a directory or an archive, and may be a pipe. An entry replaces any earlier one with the
 * same path, including one from an earlier seed. After a failure the filesystem holds part of the seed, and must not be
 * mounted. Returns the warnings for the user.
 */
export const seed = Effect.fnUntraced(function* (
  fs: Filesystem,
  source: string,
  options: SeedOptions,
  onProgress?: OnProgress,
): Effect.fn.Return<ReadonlyArray<string>, Problem> {
  const problem = (explanation: Explanation): Problem =>
    new Problem({ ...explanation, message: `cannot seed from ${source}: ${explanation.message}.` });
  const expected = (error: unknown): Problem | undefined => {
    if (error instanceof ArchiveError) return problem({ message: error.message });
    const { errno } = error as NodeJS.ErrnoException;
    return errno === undefined ? undefined : problem({ message: describeErrno(-errno) });
  };

  const warnings = new Map<string, string>();
  const warn: Warn = (topic, message) => {
    if (!warnings.has(topic)) warnings.set(topic, `Seeding from ${source}: ${message}.`);
  };
  const exists = idsOfThisNamespace();
  const adapted = (entry: Entry): Entry => {
    const owned = options.owner === undefined ? withoutUnknownOwner(entry, exists, fs.options.root, warn) : entry;
    return withoutUnknownAclEntries(owned, exists, warn);
  };

  const builder = makeTreeBuilder(fs, options);
  let files = 0;
  let bytes = 0;
  yield* forEach(
    entriesOf(source, fs, warn),
    expected,
    Effect.fnUntraced(function* (entry) {
      const explained = Effect.mapError((failure: CannotBuild) => problem(explain(failure, entry.path)));
      const file = yield* explained(builder.add(adapted(entry)));
      files++;
      onProgress?.(files, bytes);
      if (file === undefined || entry.spans.length === 0) return;
      yield* forEach(entry.pieces, expected, (piece) => {
        bytes += piece.bytes.length;
        onProgress?.(files, bytes);
        return explained(builder.fill(file, piece));
      });
    }),
  );
  yield* Effect.orDie(builder.finish());
  return [...warnings.values()];
});
