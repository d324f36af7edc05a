/** The client's side of the commands that concern one instant of the tree. */
import { type FileHandle, open, rename, rm, stat } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import * as Effect from "effect/Effect";
import * as Result from "effect/Result";
import type * as Scope from "effect/Scope";
import { O_RDONLY } from "../../ffi/constants.ts";
import { describeErrno } from "../../ffi/errno.ts";
import * as io from "../../ffi/io.ts";
import { locate } from "../support/mount-table.ts";
import { cannot, type Problem } from "../support/problem.ts";
import type { Client } from "./client.ts";

/**
 * Makes the kernel hand over what it has held back: stores into shared mappings, and under writeback all writes.
 * The daemon cannot do this itself, since a process that is killed while it waits on its own mount never ends.
 */
const flushKernel = ({ mount }: Client): Effect.Effect<void> =>
  Effect.sync(() => {
    const fd = io.open(mount.path, O_RDONLY);
    if (fd < 0) return;
    io.syncfs(fd);
    io.close(fd);
  });

export const takeSnapshot = (client: Client, name: string): Effect.Effect<unknown, Problem> =>
  Effect.andThen(flushKernel(client), client.ask("snapshot", { name }));

export const restoreSnapshot = (client: Client, name: string): Effect.Effect<unknown, Problem> =>
  Effect.andThen(flushKernel(client), client.ask("restore", { name }));

/** Starts an export, and returns the effect that gives its next piece. An empty one is the end. */
export const openExport = Effect.fnUntraced(function* (
  client: Client,
): Effect.fn.Return<Effect.Effect<Uint8Array, Problem>, Problem, Scope.Scope> {
  yield* flushKernel(client);
  const lease = yield* Effect.acquireRelease(client.ask("exportStart", {}), (lease) =>
    Effect.ignore(client.ask("exportEnd", lease)),
  );
  return client.ask("exportRead", lease);
});

/** Writes an archive beside `file`, and renames it into place when it is whole. `onProgress` gets the bytes so far. */
export const exportToFile = Effect.fnUntraced(function* (
  client: Client,
  file: string,
  onProgress: (bytes: number) => void = () => {},
) {
  const problem = (reason: string, remedy?: string): Problem => cannot(`export to ${file}`, reason, remedy);
  const attempt = <A>(call: () => Promise<A>): Effect.Effect<A, Problem> =>
    Effect.tryPromise({
      try: call,
      catch: (error) => problem(describeErrno(-((error as NodeJS.ErrnoException).errno ?? 0))),
    });

  if (/^(-|\/dev\/std(out|err)|\/(dev|proc\/self)\/fd\/\d+)$/.test(file)) {
    return yield* problem("an archive is renamed into place, so it needs a file and not a descriptor");
  }
  if (/\.t?(gz|zst|xz|bz2)$/.test(file)) {
    return yield* problem("an export is not compressed", "Export to a .tar, and compress that.");
  }

  // A symbolic link stays, and the archive goes where it leads.
  const existing = Result.getOrUndefined(locate(file))?.path;
  const target = existing ?? file;
  const folder = yield* Effect.fromResult(
    Result.mapError(locate(dirname(target)), (errno) => problem(describeErrno(errno))),
  );
  if (folder.container?.device === client.mount.device) {
    return yield* problem("it lies in the mount itself", "Choose a file outside the mount.");
  }
  const former = existing === undefined ? undefined : yield* attempt(() => stat(existing));
  if (file.endsWith("/") || former?.isFile() === false) return yield* problem("it is not a regular file");

  const draft = join(folder.path, `.${basename(target).slice(0, 50)}.${crypto.randomUUID()}.tmp`);
  const output: FileHandle = yield* Effect.acquireRelease(
    attempt(() => open(draft, "wx", former?.mode ?? 0o666)),
    (output) => Effect.promise(() => Promise.allSettled([output.close(), rm(draft, { force: true })])),
  );
  if (former !== undefined) {
    // Only root may give a file away.
    yield* Effect.ignore(attempt(() => output.chown(former.uid, former.gid)));
    yield* Effect.ignore(attempt(() => output.chmod(former.mode & 0o777)));
  }
  const next = yield* openExport(client);
  let written = 0;
  for (let piece = yield* next; piece.length > 0; piece = yield* next) {
    yield* attempt(() => output.writeFile(piece));
    written += piece.length;
    onProgress(written);
  }
  yield* attempt(() => output.sync().then(() => rename(draft, target)));
}, Effect.scoped);
