import type * as Effect from "effect/Effect";
import type { Problem } from "../support/problem.ts";
import type { CommandName, ReplyOf, RequestOf } from "./schema.ts";

/** Has the serving thread carry out a command. */
export type Ask = <Name extends CommandName>(
  name: Name,
  request: RequestOf<Name>,
) => Effect.Effect<ReplyOf<Name>, Problem>;

/** The commands as the serving thread carries them out. */
export type Executors = {
  readonly [Name in CommandName]: (request: RequestOf<Name>) => Effect.Effect<ReplyOf<Name>, Problem>;
};

/** How long a probe waits for the serving thread. */
export const PROBE_TIMEOUT_MS = 3000;
