import { Command } from "effect/cli";
import * as Effect from "effect/Effect";
import { takeSnapshot } from "../client/snapshots.ts";
import { fromPromise, invalid } from "../support/problem.ts";
import { printable } from "../support/text.ts";
import { connect } from "./connect.ts";
import { print } from "./output.ts";
import { directory, optionalArgument, toggle } from "./parameters.ts";

const TO_LIST = "To list the snapshots, give no name.";
const TO_DELETE = "To delete one, give its name and --delete.";

/** Names that may have been meant as something to do. */
const LIKE_COMMANDS: ReadonlyMap<string, string> = new Map(
  Object.entries({ list: TO_LIST, ls: TO_LIST, delete: TO_DELETE, rm: TO_DELETE }),
);

export const snapshotCommand = Command.make(
  "snapshot",
  {
    directory,
    name: optionalArgument("NAME", "The snapshot's name. Without it, the snapshots are listed"),
    deletes: toggle("delete", "Delete the snapshot NAME"),
  },
  Effect.fnUntraced(function* ({ directory, name, deletes }) {
    if (deletes && name === undefined) return yield* invalid("--delete needs the NAME of a snapshot.");
    const { client, ask } = yield* connect(directory, "snapshot");
    if (name !== undefined && deletes) return void (yield* ask("deleteSnapshot", { name }));
    if (name === undefined) return void (yield* print(...(yield* ask("status", {})).snapshots.names.map(printable)));
    yield* fromPromise((signal) => takeSnapshot(client, name, signal));
    const usage = LIKE_COMMANDS.get(name);
    if (usage !== undefined) yield* Effect.logWarning(`Made a snapshot called "${name}". ${usage}`);
  }),
).pipe(
  Command.withDescription("Keep this instant of the whole tree under a name, without copying data"),
  Command.withExamples([{ command: "memfsd snapshot scratch clean" }]),
);
