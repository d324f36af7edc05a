import * as Effect from "effect/Effect";
import { itemAt } from "../../support/items.ts";
import type { Problem } from "../../support/problem.ts";
import { isAcknowledgement, type Step } from "../record/record.ts";
import type { Run } from "../runner.ts";
import { type Crash, damagedSteps, killAt } from "../states/crash.ts";
import type { Verdicts } from "../verdicts.ts";
import type { Findings } from "./findings.ts";
import { isWider, type Reach, Reaches } from "./reach.ts";
import { bugOfCrash } from "./remedies.ts";
import { type Complaint, earliestPoint, fewestLosses, firstLossOf, type Shrunk, wholeLosses } from "./shrink.ts";

/** Steps whose loss has left a bad state at a point. */
interface FatalLoss {
  readonly steps: ReadonlySet<Step>;
  readonly point: number;
  readonly reach: Reach;
}

/** After a hang nothing more is tried, so every further state counts as good. */
export const complaintsOf =
  (verdicts: Verdicts, run: Run): Complaint<never> =>
  (crash) =>
    verdicts.hasHung ? Effect.undefined : verdicts.on(run, crash);

/**
 * Turns the failing crashes of one run into findings. Most of them fail for a reason that is known by then, so it
 * remembers the reasons, and shrinks only a crash that none of them explains.
 */
export class Blame {
  readonly #run: Run;
  readonly #findings: Findings;
  readonly #complaintOf: Complaint<never>;
  readonly #reaches: Reaches;
  /** Each under the first of its steps. */
  readonly #fatalLosses = new Map<Step, Array<FatalLoss>>();
  /** What crashes have looked like before they were moved to their earliest point, which is the costly part. */
  readonly #seenKinds = new Set<string>();
  /** The points at which the state is bad though nothing is lost. */
  readonly #badPoints = new Set<number>();

  constructor(run: Run, verdicts: Verdicts, findings: Findings) {
    this.#run = run;
    this.#findings = findings;
    this.#complaintOf = complaintsOf(verdicts, run);
    this.#reaches = new Reaches(run.model);
  }

  readonly examine = Effect.fnUntraced({ self: this as Blame }, function* (failing: Crash, complaint: string) {
    if (this.#badPoints.has(failing.point)) return;
    const reach = this.#reaches.of(failing);
    if (this.#isExplained(failing, reach)) return;
    const model = this.#reaches.modelOf(reach);
    const fewest = yield* fewestLosses(model, failing, complaint, this.#complaintOf);
    const plainest = yield* wholeLosses(model, fewest, this.#complaintOf);
    if (!this.#remember(plainest)) return;
    const earliest = yield* earliestPoint(model, plainest, this.#complaintOf);
    yield* this.#report(yield* this.#onMoreFilesystems(earliest));
  });

  readonly #report = Effect.fnUntraced({ self: this as Blame }, function* (shrunk: Shrunk) {
    const run = this.#run;
    const { crash, output } = shrunk;
    const lost = firstLossOf(shrunk);
    if (lost !== undefined && (yield* this.#onlyUndoesRepair(lost.step, crash))) return;
    const bug = bugOfCrash(run.recording, crash, lost);
    yield* this.#findings.add({ bug, run, crash, output, reach: this.#reaches.of(crash), isAfterCrash: true });
  });

  /** Whether the crash has lost steps that are known to be fatal by then, on the same filesystems. */
  #isExplained(crash: Crash, reach: Reach): boolean {
    const damaged = damagedSteps(crash);
    const known = damaged.values().flatMap((step) => this.#fatalLosses.get(step) ?? []);
    return known.some(
      (fatal) => fatal.point <= crash.point && !isWider(reach, fatal.reach) && fatal.steps.isSubsetOf(damaged),
    );
  }

  /** Returns whether the crash is of a new kind. */
  #remember(shrunk: Shrunk): boolean {
    const { crash, culprits } = shrunk;
    const lost = firstLossOf(shrunk);
    if (lost === undefined) {
      this.#badPoints.add(crash.point);
      // After `unlink f; create f; write f`, a kill leaves f bad at two points in a row. That is one bug.
      return !this.#badPoints.has(crash.point - 1);
    }
    const reach = this.#reaches.of(crash);
    this.#fatalLosses
      .getOrInsert(lost.step, [])
      .push({ steps: new Set([...culprits, lost.step]), point: crash.point, reach });
    const kind = `${reach} ${bugOfCrash(this.#run.recording, crash, lost).key}`;
    const isNew = !this.#seenKinds.has(kind);
    this.#seenKinds.add(kind);
    return isNew;
  }

  /** Before a finding says that it takes btrfs, this tries the same losses as ext4 and xfs would make them. */
  readonly #onMoreFilesystems = Effect.fnUntraced({ self: this as Blame }, function* (shrunk: Shrunk) {
    const { point, lost, tear } = shrunk.crash;
    if (this.#reaches.of(shrunk.crash) !== "linux") return shrunk;
    const crash = { ...this.#reaches.modelOf("journal").losing(point, (change) => lost.has(change)), tear };
    const output = lost.isSubsetOf(crash.lost) ? yield* this.#complaintOf(crash) : undefined;
    return output === undefined ? shrunk : { ...shrunk, crash, output };
  });

  /**
   * In `unlink f; rename t f; create g`, a crash that loses the rename leaves f missing, just as a kill after the unlink
   * does. That is one bug, unless the workload has reported success since.
   */
  readonly #onlyUndoesRepair = Effect.fnUntraced({ self: this as Blame }, function* (lost: Step, { point }: Crash) {
    if (isAcknowledgement(itemAt(this.#run.recording.steps, point - 1))) return false;
    const before = killAt(lost.index);
    const complaint = yield* this.#complaintOf(before);
    if (complaint === undefined) return false;
    yield* this.examine(before, complaint);
    return true;
  }) as (lost: Step, crash: Crash) => Effect.Effect<boolean, Problem>;
}
