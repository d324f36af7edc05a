import { writeSync } from "node:fs";
import * as Cause from "effect/Cause";
import * as Context from "effect/Context";
import * as Logger from "effect/Logger";
import * as Result from "effect/Result";

const toStderr = Logger.make(({ logLevel, message, cause }) => {
  const details = cause.reasons.length > 0 ? `\n${Cause.pretty(cause)}` : "";
  // A closed or full stderr must not take the mount down.
  Result.try(() => writeSync(2, `memfsd: ${logLevel.toUpperCase()} ${[message].flat().join(" ")}${details}\n`));
});

/** The services that send a thread's logs to stderr. */
export const loggingContext = (): Context.Context<never> => Context.make(Logger.CurrentLoggers, new Set([toStderr]));
