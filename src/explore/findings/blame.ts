import * as Effect from "effect/Effect";
import { itemAt } from "../../support/items.ts";
import { isAcknowledgement, type Step } from "../record/record.ts";
import type { Run } from "../runner.ts";
import { type Crash, damagedSteps } from "../states/crash.ts";
import { Model } from "../states/model.ts";
import type { Verdicts } from "../verdicts.ts";
import type { Findings } from "./findings.ts";
import { bugOfCrash } from "./remedies.ts";
import { type Complaint, firstLossOf, shrink } from "./shrink.ts";

/**
 * Turns the failing crashes of one run into findings. Most of them fail for a reason that is known by then, so it
 * remembers the reasons, and shrinks only a crash that none of them explains.
 */
export class Blame {
  readonly #run: Run;
  readonly #verdicts: Verdicts;
  readonly #findings: Findings;
  readonly #linux: Model;
  /** Sets of steps whose loss is known to leave a bad state, each with the key of its bug. */
  readonly #fatalLosses: Array<{ readonly steps: ReadonlySet<Step>; readonly key: string }> = [];
  /** The points at which the state is bad though nothing is lost. */
  readonly #badPoints = new Set<number>();

  constructor(run: Run, verdicts: Verdicts, findings: Findings) {
    this.#run = run;
    this.#verdicts = verdicts;
    this.#findings = findings;
    this.#linux = run.model.name === "linux" ? run.model : new Model("linux", run.recording);
  }

  readonly examine = Effect.fnUntraced({ self: this as Blame }, function* (failing: Crash, complaint: string) {
    const run = this.#run;
    if (this.#extendsBadStretch(failing)) return;
    const isOnLinux = this.#linux.allows(failing);
    if (this.#isExplained(failing, isOnLinux)) return;

    const shrunk = yield* shrink(isOnLinux ? this.#linux : run.model, failing, complaint, this.#complaintOf);
    const { crash, output } = shrunk;
    const lost = firstLossOf(shrunk);
    const bug = bugOfCrash(run.recording, crash, lost);
    if (lost === undefined) this.#badPoints.add(crash.point);
    else this.#fatalLosses.push({ steps: new Set([...shrunk.culprits, lost.step]), key: bug.key });
    if (lost !== undefined && this.#onlyUndoesRepair(lost.step, crash)) return;
    yield* this.#findings.add({ bug, run, crash, output, isOnLinux: this.#linux.allows(crash), isAfterCrash: true });
  });

  readonly #complaintOf: Complaint<never> = (crash) =>
    this.#verdicts.hasHung
      ? Effect.undefined
      : Effect.map(this.#verdicts.on(this.#run, crash), ({ isGood, output }) => (isGood ? undefined : output));

  /** After `unlink f; create f; write f`, a kill leaves f bad at two points in a row. Only the first is reported. */
  #extendsBadStretch(crash: Crash): boolean {
    const { point } = crash;
    if (this.#badPoints.has(point)) return true;
    if (damagedSteps(crash).size > 0) return false;
    this.#badPoints.add(point);
    return this.#badPoints.has(point - 1);
  }

  /** Whether the crash has lost steps that are known to be fatal, for a bug that has its finding. */
  #isExplained(crash: Crash, isOnLinux: boolean): boolean {
    const damaged = damagedSteps(crash);
    return this.#fatalLosses.some(
      ({ steps, key }) => steps.isSubsetOf(damaged) && !this.#findings.wouldReport(key, isOnLinux),
    );
  }

  /**
   * In `unlink f; rename t f; create g`, a crash that loses the rename leaves f missing, just as a kill after the unlink
   * does. That is one bug, unless the workload has reported success since.
   */
  #onlyUndoesRepair(lost: Step, { point }: Crash): boolean {
    return this.#badPoints.has(lost.index) && !isAcknowledgement(itemAt(this.#run.recording.steps, point - 1));
  }
}
