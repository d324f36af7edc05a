#!/usr/bin/env bun
import * as BunServices from "@effect/platform-bun/BunServices";
import * as Effect from "effect/Effect";
import { runCli } from "./cli/cli.ts";
import { loggingContext } from "./logging.ts";

/** The handlers come first, so that no signal can fall between mounting and being ready to unmount. */
const signalled = Effect.callback<number>((resume) => {
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => resume(Effect.succeed(0)));
});

Effect.raceFirst(signalled, runCli(process.argv.slice(2))).pipe(
  Effect.provide(BunServices.layer),
  Effect.catchCause((cause) => Effect.as(Effect.logError("This is a bug in memfsd.", cause), 1)),
  Effect.map((status) => process.exit(status)),
  Effect.runForkWith(loggingContext()),
);
