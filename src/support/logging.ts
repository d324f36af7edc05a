/** Logs go to stderr. Each thread has its own copy of this module, and is told the settings. */

import * as Cause from "effect/Cause";
import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import type * as Logger from "effect/Logger";
import * as References from "effect/References";
import { isWritable, write } from "../../ffi/io.ts";
import { describeProblem, type ProblemText } from "./plain-problem.ts";
import { printable } from "./text.ts";

export const LOG_LEVELS = ["debug", "info", "warn", "error", "none"] as const;
export const LOG_FORMATS = ["text", "json"] as const;

export interface LogSettings {
  readonly level: (typeof LOG_LEVELS)[number];
  readonly format: (typeof LOG_FORMATS)[number];
}

export const DEFAULT_LOG: LogSettings = { level: "warn", format: "text" };

let current = DEFAULT_LOG;

export const configureLogs = (settings: LogSettings): void => {
  current = settings;
};

const PAGE = 4096;

/** A stderr that is closed, full or not being read must not stop the mount. What it cannot take now is dropped. */
const print = (line: string): void => {
  const bytes = Buffer.from(`${line}\n`);
  for (let at = 0; at < bytes.length && isWritable(2); at += PAGE) write(2, bytes.subarray(at, at + PAGE));
};

const asJson = (fields: object): string => JSON.stringify({ time: new Date().toISOString(), ...fields });

const log = ({ logLevel, message, cause }: Logger.Options<unknown>): void => {
  const level = logLevel.toLowerCase() as LogSettings["level"];
  if (LOG_LEVELS.indexOf(level) < LOG_LEVELS.indexOf(current.level)) return;
  const text = [message].flat().join(" ");
  const details = cause.reasons.length > 0 ? Cause.pretty(cause) : undefined;
  if (current.format === "json") print(asJson({ level, message: text, cause: details }));
  else print([`memfsd: ${level.toUpperCase()} ${text}`, ...(details?.split("\n") ?? [])].map(printable).join("\n"));
};

/** Not by `Logger.make`: that module and what it imports would be a fifth of the time that a thread takes to load. */
const toStderr = { log } as Logger.Logger<unknown, void>;

/** The services that send a thread's logs to stderr. */
export const loggingContext = (): Context.Context<never> =>
  Context.add(Context.make(References.CurrentLoggers, new Set([toStderr])), References.MinimumLogLevel, "Debug");

/** The reason why a command fails is shown at every log level. */
export const reportProblem = ({ message, remedy, output }: ProblemText): Effect.Effect<void> =>
  Effect.sync(() =>
    print(
      current.format === "json"
        ? asJson({ level: "error", message, remedy, output })
        : describeProblem({ message, remedy, output }),
    ),
  );
