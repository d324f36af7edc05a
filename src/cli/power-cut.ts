import { Command } from "effect/cli";
import * as Effect from "effect/Effect";
import { connect } from "./connect.ts";
import { directory, tearingSeed } from "./parameters.ts";

export const powerCutCommand = Command.make("power-cut", { directory, seed: tearingSeed }, ({ directory, seed }) =>
  Effect.asVoid(Effect.flatMap(connect(directory, "cut the power of"), ({ ask }) => ask("powerCut", { seed }))),
).pipe(
  Command.withDescription("Lose all that has not been synced, on a mount with --faults. To find bugs, use `explore`"),
  Command.withExamples([{ command: "memfsd power-cut scratch --seed 7" }]),
);
