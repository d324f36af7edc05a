/** The commands of `--faults`. */
import * as Effect from "effect/Effect";
import type { Executors } from "../../../control/command.ts";
import type { Faults } from "../../../faults/faults.ts";
import type { Rule } from "../../../faults/rule.ts";
import { deletionsOf } from "../../../fs/history/stale.ts";
import type { Session } from "../../../server/session.ts";
import { Problem } from "../../../support/problem.ts";

const NOT_ENABLED = {
  message: "this mount was started without --faults, so it has no fault rules and no power cuts.",
  remedy: "Mount with --faults.",
  inTest: {
    message: "this mount was started without `faults`, so it has no fault rules and no power cuts.",
    remedy: "Mount with faults: true.",
  },
};

/**
 * A cut gives every inode a new id, so the watchers of files are told that theirs is deleted. Directories are left out:
 * an open one would then list as empty instead of giving ESTALE.
 */
const cutAndTellWatchers = (session: Session, faults: Faults, seed: number | undefined): Effect.Effect<void> => {
  // Notifications need the rules paused, which would let calls through while a rule keeps the power off.
  if (faults.isPowerOff) return faults.cutPower(seed);
  const cut = Effect.suspend(() => {
    const files = session.fs.allInodes().filter(({ kind }) => kind !== "directory");
    const stale = { names: deletionsOf(session.fs, files), attributes: [], listings: [] };
    return faults.paused(Effect.andThen(faults.cutPower(seed), session.invalidateAll(stale)));
  });
  // The rules must stay in force while the cache is taken back.
  return session.metadataCache.without(cut);
};

/** Makes an executor that fails on a mount without `--faults`. */
export const requiringFaults =
  (enabled: Faults | undefined) =>
  <Request, Reply>(run: (faults: Faults, request: Request) => Effect.Effect<Reply, Problem>) =>
  (request: Request): Effect.Effect<Reply, Problem> =>
    enabled === undefined ? new Problem(NOT_ENABLED) : run(enabled, request);

export const faultExecutors = (session: Session, enabled: Faults | undefined) => {
  const withFaults = requiringFaults(enabled);

  /** No id stands for all rules. */
  const ruleOf = ({ rules }: Faults, id: number | undefined): Effect.Effect<Rule | undefined, Problem> => {
    const rule = rules.find((rule) => rule.id === id);
    return rule === undefined && id !== undefined
      ? new Problem({ message: `there is no rule ${id}.` })
      : Effect.succeed(rule);
  };

  return {
    faultAdd: withFaults((faults, spec) =>
      Effect.map(faults.add(spec), (rule) => ({ id: rule.id, warning: faults.warningFor(rule) })),
    ),

    faultList: withFaults(({ rules, waits }) =>
      Effect.succeed(
        rules.map((rule) => {
          const { id, spec, matched, fired, lastCall } = rule;
          return { id, rule: spec, matched, fired, waiting: waits.countOf(rule), lastCall };
        }),
      ),
    ),

    faultClear: withFaults((faults, { id }) =>
      Effect.as(
        Effect.map(ruleOf(faults, id), (rule) => faults.remove(rule)),
        {},
      ),
    ),

    faultRelease: withFaults((faults, { id }) =>
      Effect.map(ruleOf(faults, id), (rule) => ({ released: faults.waits.end(Effect.void, rule) })),
    ),

    powerCut: withFaults((faults, { seed }) => Effect.as(cutAndTellWatchers(session, faults, seed), {})),
  } satisfies Partial<Executors>;
};
