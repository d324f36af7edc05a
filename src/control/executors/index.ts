import type { Session } from "../../server/session.ts";
import type { Executors } from "../command.ts";
import { usageExecutors } from "./usage.ts";

/** An executor for every command: the type makes sure that none is missing. */
export const makeExecutors = (session: Session): Executors => ({
  ...usageExecutors(session),
});
