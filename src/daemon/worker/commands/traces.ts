/** The commands by which a client pulls a trace. A reader that is slow only loses records. */
import * as Effect from "effect/Effect";
import type { Executors } from "../../../control/command.ts";
import { TRACE_OPS } from "../../../control/ops.ts";
import { parseSelector } from "../../../server/calls/selector.ts";
import type { Session } from "../../../server/session.ts";
import type { Doorbell } from "../../../support/doorbell.ts";
import { type Trace, Tracer } from "../../../trace/tracer.ts";
import { Leases } from "../leases.ts";

export const traceExecutors = (session: Session, doorbell: Doorbell) => {
  const tracer = new Tracer(session);
  const traces = new Leases<Trace>("trace", doorbell, (trace) => tracer.stop(trace));
  return {
    traceStart: (request) =>
      Effect.flatMap(Effect.fromResult(parseSelector(request, TRACE_OPS)), (selects) =>
        traces.grant(() => tracer.start(selects), request.neverExpires),
      ),
    traceRead: ({ id }) => Effect.map(traces.use(id), (trace) => trace.read()),
    traceEnd: ({ id }) =>
      Effect.as(
        Effect.sync(() => traces.end(id)),
        {},
      ),
  } satisfies Partial<Executors>;
};
