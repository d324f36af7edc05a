/** The commands by which a client pulls a trace. A reader that is slow only loses records. */
import * as Effect from "effect/Effect";
import type { Executors } from "../../../control/command.ts";
import { needsNoCache, parseSelector } from "../../../server/calls/selector.ts";
import type { Session } from "../../../server/session.ts";
import type { Doorbell } from "../../../support/doorbell.ts";
import { type Trace, Tracer } from "../../../trace/tracer.ts";
import { Leases } from "../leases.ts";

export const traceExecutors = (session: Session, doorbell: Doorbell) => {
  const tracer = new Tracer(session);
  const traces = new Leases<{ readonly trace: Trace; readonly resumeCache: () => void }>(
    "trace",
    doorbell,
    ({ trace, resumeCache }) => {
      tracer.stop(trace);
      resumeCache();
    },
  );
  return {
    traceStart: Effect.fnUntraced(function* (request) {
      const selects = yield* Effect.fromResult(parseSelector(request));
      const resumeCache = needsNoCache(request) ? yield* session.metadataCache.suspend : () => {};
      const granted = traces.grant(() => ({ trace: tracer.start(selects), resumeCache }), request.neverExpires);
      return yield* Effect.tapError(granted, () => Effect.sync(resumeCache));
    }),
    traceRead: ({ id }) => Effect.map(traces.use(id), ({ trace }) => trace.read()),
    traceEnd: ({ id }) =>
      Effect.as(
        Effect.sync(() => traces.end(id)),
        {},
      ),
  } satisfies Partial<Executors>;
};
