/** From a test's options to a running daemon. The environment's `MEMFSD_*` variables play no part. */
import { writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import * as Effect from "effect/Effect";
import { check } from "../../ffi/errno.ts";
import { close, memfdCreate } from "../../ffi/io.ts";
import { writeTar } from "../archive/tar-writer.ts";
import { ATTACHMENT, type Launched, launch } from "../daemon/launcher.ts";
import { Problem } from "../problem.ts";
import { type GivenOption, splitOptions } from "../settings/options.ts";
import type { MountOptions, Tree } from "./api.d.ts";
import { entriesOf } from "./tree.ts";

/** The mount option that each of a test's options stands for. */
const OPTION_NAMES: Readonly<Record<Exclude<keyof MountOptions, "files" | "options">, string>> = {
  size: "size",
  inodes: "nr_inodes",
  seed: "seed",
  snapshotSize: "snapshot_size",
  mode: "mode",
  uid: "uid",
  gid: "gid",
  allowOther: "allow_other",
  cache: "cache",
  faults: "faults",
};

const optionOf = ([key, value]: [string, unknown]): Effect.Effect<GivenOption, Problem> => {
  if (!Object.hasOwn(OPTION_NAMES, key)) {
    const remedy = `The options are: ${[...Object.keys(OPTION_NAMES), "files", "options"].join(", ")}.`;
    return new Problem({ message: `unknown option: ${key}.`, remedy });
  }
  const text = key === "mode" && typeof value === "number" ? value.toString(8) : String(value);
  return Effect.succeed({ name: OPTION_NAMES[key as keyof typeof OPTION_NAMES], value: text, source: key });
};

/** Returns a memfd with an archive of the files, for the daemon to seed from. */
const archiveOf = Effect.fnUntraced(function* (files: Tree, { uid, gid }: MountOptions) {
  const owner = { uid: uid ?? process.geteuid?.() ?? 0, gid: gid ?? process.getegid?.() ?? 0 };
  const fd = yield* Effect.acquireRelease(
    Effect.sync(() => check("memfd_create", memfdCreate("files"))),
    (fd) => Effect.sync(() => close(fd)),
  );
  yield* Effect.try({
    try: () => {
      for (const piece of writeTar(entriesOf(files, owner))) writeFileSync(fd, piece);
    },
    catch: (error) => (error instanceof Problem ? error : new Problem({ message: `invalid files: ${error}` })),
  });
  return fd;
});

export const startDaemon = (given: MountOptions): Effect.Effect<Launched, Problem> =>
  Effect.gen(function* () {
    const { files, options = "", ...named } = given;
    const chosen = yield* Effect.forEach(
      Object.entries(named).filter(([, value]) => value !== undefined),
      optionOf,
    );
    const attachment = files === undefined ? undefined : yield* archiveOf(files, given);
    // A test that fills its mount means to, and needs no warning.
    const all = [...splitOptions("log_level=error", "options"), ...splitOptions(options, "options"), ...chosen];
    return yield* launch(
      { directory: tmpdir(), isTemporary: true, options: all, attachmentIsSeed: files !== undefined },
      attachment,
    );
  }).pipe(
    Effect.scoped,
    Effect.mapError(({ message, remedy }) => new Problem({ message: message.replace(ATTACHMENT, "`files`"), remedy })),
  );
