import { Snapshots } from "../../fs/history/snapshots.ts";
import type { Doorbell } from "../../server/doorbell.ts";
import type { Session } from "../../server/session.ts";
import type { Executors } from "../command.ts";
import { exportExecutors } from "./exports.ts";
import { snapshotExecutors } from "./snapshots.ts";
import { usageExecutors } from "./usage.ts";

/** An executor for every command: the type makes sure that none is missing. */
export const makeExecutors = (session: Session, doorbell: Doorbell): Executors => {
  const snapshots = new Snapshots(session.fs);
  return {
    ...usageExecutors(session, snapshots),
    ...snapshotExecutors(session, snapshots),
    ...exportExecutors(session, doorbell),
  };
};
