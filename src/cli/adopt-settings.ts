import * as Effect from "effect/Effect";
import type { GivenOption } from "../control/given-options.ts";
import { type Settings, settingsOf } from "../settings/settings.ts";
import { configureLogs } from "../support/logging.ts";
import type { Problem } from "../support/problem.ts";

/** Validates the options, applies their log settings, and logs any warnings about them, after `others`. */
export const adoptSettings = Effect.fnUntraced(function* (
  options: ReadonlyArray<GivenOption>,
  others: ReadonlyArray<string> = [],
): Effect.fn.Return<Settings, Problem> {
  const settings = yield* Effect.fromResult(settingsOf(options));
  configureLogs(settings.log);
  for (const warning of [...others, ...settings.warnings]) yield* Effect.logWarning(warning);
  return settings;
});
