import { Command } from "effect/cli";
import * as Effect from "effect/Effect";
import { restoreSnapshot } from "../client/snapshots.ts";
import { fromPromise } from "../support/problem.ts";
import { connect } from "./connect.ts";
import { argument, directory } from "./parameters.ts";

export const restoreCommand = Command.make(
  "restore",
  { directory, name: argument("NAME", "The snapshot to go back to") },
  ({ directory, name }) =>
    Effect.flatMap(connect(directory, "restore"), ({ client }) =>
      fromPromise((signal) => restoreSnapshot(client, name, signal)),
    ),
).pipe(
  Command.withDescription("Put the tree back as it was at a snapshot, which is kept"),
  Command.withExamples([{ command: "memfsd restore scratch clean" }]),
);
