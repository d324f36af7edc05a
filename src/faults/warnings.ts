/** What a new rule cannot do on this host, or could do to the mount. */
import type { RequestTimeout } from "../protocol/request-timeout.ts";
import { MAX_TRANSFER } from "../protocol/wire.ts";
import { whySystemCallsAreHidden } from "../server/caller-thread.ts";
import type { Rule } from "./rule.ts";

/** A queue has no limit. This many is what the kernel's own reading ahead and writing back can put in one. */
const LONG_QUEUE = 128;

const longestWaitMs = ({ spec, pace }: Rule): number =>
  (spec.delay ?? 0) + (pace?.longestWaitMs(LONG_QUEUE, MAX_TRANSFER) ?? 0);

/** The waits of several rules add up. */
const timeoutWarning = (rule: Rule, all: ReadonlyArray<Rule>, { seconds, setting }: RequestTimeout) => {
  const allWaitsMs = all.reduce((sum, each) => sum + longestWaitMs(each), 0);
  const canOutlast = rule.spec.hold || (longestWaitMs(rule) > 0 && allWaitsMs >= seconds * 1000);
  if (!canOutlast) return undefined;
  return `If a call waits for ${seconds} s, this host's ${setting} aborts the mount, and its files are lost.`;
};

const accessWarning = ({ spec }: Rule): string | undefined => {
  const reason = spec.op?.includes("access") ? whySystemCallsAreHidden() : undefined;
  return (
    reason &&
    `This rule will miss access(2), which cannot be told from other calls here: ${reason}. A rule on lookup fails it too.`
  );
};

export const warningFor = (rule: Rule, all: ReadonlyArray<Rule>, timeout?: RequestTimeout): string | undefined => {
  const warnings = [timeout && timeoutWarning(rule, all, timeout), accessWarning(rule)];
  return warnings.filter((warning) => warning !== undefined).join(" ") || undefined;
};
