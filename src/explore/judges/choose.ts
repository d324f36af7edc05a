import { dirname } from "node:path/posix";
import * as Effect from "effect/Effect";
import type { Plan } from "../../control/exploring.ts";
import { parseGlob } from "../../server/calls/selector.ts";
import type { Problem } from "../../support/problem.ts";
import type { Perform, Run } from "../runner.ts";
import type { Stage } from "../states/stage.ts";
import { CheckJudge } from "./check.ts";
import { DumpJudge } from "./dump.ts";
import { Dumps } from "./dumps.ts";
import { FilesJudge } from "./files.ts";
import type { Judge } from "./judge.ts";
import { Promises } from "./promises.ts";

export type MakeJudge = (undisturbed: Run) => Effect.Effect<Judge, Problem>;

/** A glob that names a directory leaves out all that is in it. */
const matching = (globs: ReadonlyArray<Bun.Glob>) => {
  const isMatch = (path: string): boolean =>
    path !== "." && (globs.some((glob) => glob.match(path)) || isMatch(dirname(path)));
  return isMatch;
};

/** Fails at once if the plan is wrong. The judge itself can be made only when the workload has run. */
export const chooseJudge = Effect.fnUntraced(function* (
  plan: Plan,
  stage: Stage,
  perform: Perform,
): Effect.fn.Return<MakeJudge, Problem> {
  if (plan.judge === "check") return () => Effect.succeed(new CheckJudge(plan, stage, perform));
  const globs = yield* Effect.forEach(plan.ignore, (glob) =>
    Effect.fromResult(parseGlob(glob.replace(/(?<=.)\/$/, ""))),
  );
  return (run) =>
    Effect.map(Promises.of(plan, run), (promises) =>
      plan.judge === "dump"
        ? new DumpJudge(plan, new Dumps(stage, perform), promises)
        : new FilesJudge(plan, promises, matching(globs)),
    );
});
