import { Argument, Command } from "effect/cli";
import * as Effect from "effect/Effect";
import { exportToFile } from "../client/export.ts";
import { fromPromise } from "../support/problem.ts";
import { formatBytes } from "../support/text.ts";
import { connect } from "./connect.ts";
import { exportToStdout, isStdout } from "./export-to-stdout.ts";
import { showOnTerminal } from "./output.ts";
import { directory } from "./parameters.ts";

/** Headers take about this much of an archive for each inode. */
const HEADER_BYTES = 1536;

export const exportCommand = Command.make(
  "export",
  {
    directory,
    file: Argument.File("FILE").pipe(Argument.withDescription("The tar archive to write, or - for stdout")),
  },
  Effect.fnUntraced(
    function* ({ directory, file }) {
      const { client, ask } = yield* connect(directory, "export");
      const { bytes, inodes } = yield* ask("status", {});
      const estimate = bytes.used + inodes.used * HEADER_BYTES;
      const onProgress = (written: number): void =>
        showOnTerminal(`Exporting: ${formatBytes(written)} of about ${formatBytes(Math.max(written, estimate))}`);
      yield* fromPromise((signal) =>
        isStdout(file)
          ? exportToStdout(client, { signal, onProgress })
          : exportToFile(client, file, { signal, onProgress }),
      );
    },
    Effect.ensuring(Effect.sync(() => showOnTerminal(""))),
  ),
).pipe(
  Command.withDescription("Write one instant of the tree as a pax archive, which --seed loads again"),
  Command.withExamples([
    { command: "memfsd export scratch state.tar" },
    { command: "memfsd export scratch - | gzip > state.tar.gz" },
  ]),
);
