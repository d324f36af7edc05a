import { Command } from "effect/cli";
import * as Effect from "effect/Effect";
import { connect } from "../client/client.ts";
import { takeSnapshot } from "../client/instants.ts";
import { Problem, printable } from "../support/problem.ts";
import { print } from "./output.ts";
import { directory, optionalArgument, toggle } from "./parameters.ts";

export const snapshotCommand = Command.make(
  "snapshot",
  {
    directory,
    name: optionalArgument("NAME", "The snapshot's name. Without it, the snapshots are listed"),
    deletes: toggle("delete", "Delete the snapshot NAME"),
  },
  Effect.fnUntraced(function* ({ directory, name, deletes }) {
    if (deletes && name === undefined) return yield* new Problem({ message: "--delete needs the NAME of a snapshot." });
    const client = yield* connect(directory, "snapshot");
    if (name !== undefined)
      return void (yield* deletes ? client.ask("deleteSnapshot", { name }) : takeSnapshot(client, name));
    for (const each of (yield* client.ask("status", {})).snapshots.names) yield* print(printable(each));
  }),
).pipe(
  Command.withDescription("Keep this instant of the whole tree under a name, without copying data"),
  Command.withExamples([{ command: "memfsd snapshot /scratch clean" }]),
);
