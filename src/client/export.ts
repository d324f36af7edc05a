/** Pulling an archive of one instant of the tree from the daemon. */
import { basename, dirname, join } from "node:path";
import { S_IFMT, S_IFREG } from "../../ffi/constants.ts";
import { ignore } from "../support/attempts.ts";
import { type FileCall, withFileCalls } from "../support/file-calls.ts";
import { locateBy } from "../support/locate.ts";
import { describeError, PlainProblem } from "../support/plain-problem.ts";
import type { Client } from "./connect.ts";

export interface ExportOptions {
  readonly signal?: AbortSignal;
  /** The id of a finding of the last exploration, whose state is exported instead of the tree. */
  readonly finding?: string;
  /** Gets the number of bytes so far. */
  readonly onProgress?: (bytes: number) => void;
}

/** Runs `use` on the pieces of a new export, and ends the export afterwards. */
export const withExport = async <A>(
  client: Client,
  use: (pieces: AsyncGenerator<Uint8Array>) => Promise<A>,
  signal?: AbortSignal,
  finding?: string,
): Promise<A> => {
  await client.flush();
  const lease = await client.ask("exportStart", { finding });
  async function* pieces(): AsyncGenerator<Uint8Array> {
    for (;;) {
      const piece = await client.ask("exportRead", lease, signal);
      if (piece.length === 0) return;
      yield piece;
    }
  }
  return use(pieces()).finally(() => client.ask("exportEnd", lease).catch(ignore));
};

/** Passes a whole archive to `write`, one piece at a time. */
export const copyExport = (
  client: Client,
  write: (piece: Uint8Array) => Promise<void>,
  { signal, finding, onProgress }: ExportOptions,
): Promise<void> => {
  const copy = async (pieces: AsyncIterable<Uint8Array>): Promise<void> => {
    let written = 0;
    for await (const piece of pieces) {
      await write(piece);
      written += piece.length;
      onProgress?.(written);
    }
  };
  return withExport(client, copy, signal, finding);
};

const writeArchive = async (call: FileCall, client: Client, file: string, options: ExportOptions): Promise<void> => {
  const problem = (reason: string, remedy?: string): Error =>
    PlainProblem.cannot(`export to ${file}`, reason, remedy).coded("MEMFSD_INVALID");
  if (/^(-|\/dev\/std(out|err)|\/(dev|proc\/self)\/fd\/\d+)$/.test(file)) {
    throw problem("an archive is renamed into place, so it needs a file and not a descriptor");
  }
  if (/\.t?(gz|zst|xz|bz2)$/.test(file)) {
    throw problem("an export is not compressed", "Export to a .tar, and compress that.");
  }

  // A symbolic link stays, and the archive goes where it leads.
  const existing = (await locateBy(call, file).catch(ignore))?.path;
  const target = existing ?? file;
  const folder = await locateBy(call, dirname(target));
  if (folder.container?.device === client.mount.device) {
    throw problem("it lies in the mount itself", "Choose a file outside the mount.");
  }
  const former = existing === undefined ? undefined : await call("stat", existing);
  const isSpecial = former !== undefined && (former.mode & S_IFMT) !== S_IFREG;
  if (file.endsWith("/") || isSpecial) throw problem("it is not a regular file");

  const draft = join(folder.path, `.${basename(target).slice(0, 50)}.${crypto.randomUUID()}.tmp`);
  const output = await call("open", draft, "wx", former?.mode ?? 0o666);
  try {
    if (former !== undefined) {
      // Only root may give a file away.
      await call("fchown", output, former.uid, former.gid).catch(ignore);
      await call("fchmod", output, former.mode & 0o777).catch(ignore);
    }
    await copyExport(client, (piece) => call("writeFile", output, piece), options);
    await call("fsync", output);
    await call("rename", draft, target);
  } finally {
    await call("close", output).catch(ignore);
    await call("unlink", draft).catch(ignore);
  }
};

/** Writes an archive beside `file`, and renames it into place when it is whole. */
export const exportToFile = (client: Client, file: string, options: ExportOptions = {}): Promise<void> =>
  withFileCalls((call) => writeArchive(call, client, file, options)).catch((error) => {
    throw error instanceof PlainProblem ? error : PlainProblem.cannot(`export to ${file}`, describeError(error));
  });
