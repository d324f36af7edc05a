import type { Executors } from "../../../control/command.ts";
import type { Faults } from "../../../faults/faults.ts";
import { Snapshots } from "../../../fs/history/snapshots.ts";
import type { Session } from "../../../server/session.ts";
import type { Choices } from "../../../settings/options.ts";
import type { Doorbell } from "../../../support/doorbell.ts";
import { exploreExecutors } from "./explore.ts";
import { exportExecutors } from "./exports.ts";
import { faultExecutors } from "./faults.ts";
import { limitExecutors } from "./limits.ts";
import { snapshotExecutors } from "./snapshots.ts";
import { traceExecutors } from "./traces.ts";
import { usageExecutors } from "./usage.ts";

/** An executor for every command: the type makes sure that none is missing. */
export const makeExecutors = (
  session: Session,
  doorbell: Doorbell,
  faults: Faults | undefined,
  choices: Choices,
): Executors => {
  const snapshots = new Snapshots(session.fs);
  const replays = new Snapshots(session.fs);
  const basic = {
    ...usageExecutors(session, snapshots, faults),
    ...limitExecutors(session, choices, faults),
    ...snapshotExecutors(session, snapshots, faults),
    ...faultExecutors(session, faults),
    ...traceExecutors(session, doorbell),
    ...exportExecutors(session, doorbell, replays),
  };
  return { ...basic, ...exploreExecutors(session, doorbell, faults, replays, basic) };
};
