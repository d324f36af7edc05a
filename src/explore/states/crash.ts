/** How a state is described: by where the crash came, and what it lost. `trees.ts` builds the state from that. */
import type { Change, ChangeOf, Step } from "../record/record.ts";

/** A write of which only some sectors reached the disk. */
export interface Tear {
  readonly change: ChangeOf<"data">;
  /** The bytes from `start` up to `end` did not reach the disk. */
  readonly start: bigint;
  readonly end: bigint;
  /** Whether the file grew only as far as `start`. */
  readonly isCutShort: boolean;
}

/** The first `point` steps have happened, and all their changes survive but these. */
export interface Crash {
  readonly point: number;
  /** In the order of the record. */
  readonly lost: ReadonlySet<Change>;
  readonly tear?: Tear | undefined;
}

/** The state that a kill leaves: the process stops, and nothing is lost. */
export const killAt = (point: number): Crash => ({ point, lost: new Set() });

/** The steps that a crash has lost or torn, in whole or in part. */
export const damagedSteps = ({ lost, tear }: Crash): Set<Step> => {
  const steps = new Set(lost.values().map(({ step }) => step));
  return tear === undefined ? steps : steps.add(tear.change.step);
};
