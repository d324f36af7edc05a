import { Command } from "effect/cli";
import * as Effect from "effect/Effect";
import { invalid, type Problem } from "../support/problem.ts";
import { connect } from "./connect.ts";
import { directory, optionalArgument, valued } from "./parameters.ts";

const resize = Effect.fnUntraced(function* (
  directory: string,
  size: string | undefined,
  inodes: string | undefined,
): Effect.fn.Return<void, Problem> {
  if ((size ?? inodes) === undefined) return yield* invalid("resize needs a SIZE, --inodes, or both.");
  const { ask } = yield* connect(directory, "resize");
  const { warning } = yield* ask("resize", { size, inodes });
  if (warning !== undefined) yield* Effect.logWarning(warning);
});

export const resizeCommand = Command.make(
  "resize",
  {
    directory,
    size: optionalArgument("SIZE", "The new size: 512M, 8Mi, 1.5G or 50%"),
    sizeByFlag: valued("size", "SIZE", "The same as SIZE"),
    inodes: valued("inodes", "COUNT", "The new limit on inodes"),
  },
  ({ directory, size, sizeByFlag, inodes }) =>
    size !== undefined && sizeByFlag !== undefined
      ? invalid("resize takes SIZE or --size, not both.")
      : resize(directory, size ?? sizeByFlag, inodes),
).pipe(
  Command.withDescription("Change the limits of a mount while it is in use"),
  Command.withExamples([{ command: "memfsd resize scratch 2G --inodes 500k" }]),
);
