import * as Effect from "effect/Effect";
import type { Errno } from "../../fs/errno.ts";
import type { Filesystem } from "../../fs/filesystem.ts";
import type { OperationName } from "../../protocol/operations.ts";
import type { InHeader } from "../../protocol/structs.ts";
import { isMemoryReader } from "../proc-reader/readers.ts";
import type { Interceptor, Session } from "../session.ts";
import { type Call, makeDescribers } from "./describe.ts";
import type { Selector } from "./selector.ts";
import { causeOfGetattr, GETATTR_OPS } from "./stat-calls.ts";

/** Runs the request, or an altered one. */
export type Proceed = (request: unknown) => Effect.Effect<unknown, Errno>;

export interface Interception {
  readonly call: Call;
  readonly header: InHeader;
  readonly request: unknown;
  readonly proceed: Proceed;
}

/** An interceptor that runs `intercept` in place of each request that is a program's call, unless `isIdle` says so. */
export const intercepting =
  (
    fs: Filesystem,
    intercept: (interception: Interception) => Effect.Effect<unknown, Errno>,
    isIdle?: () => boolean,
  ): Interceptor =>
  (handlers) => {
    const wrapped = Object.entries(makeDescribers(fs)).map(([name, describe]) => {
      const handle = handlers[name as OperationName] as (header: InHeader, request: unknown) => ReturnType<Proceed>;
      const handler: typeof handle = (header, request) => {
        const call = isIdle?.() || isMemoryReader(header.pid) ? undefined : describe(header, request as never);
        if (call === undefined) return handle(header, request);
        const proceed: Proceed = (altered) => Effect.suspend(() => handle(header, altered));
        return intercept({ call, header, request, proceed });
      };
      return [name, handler];
    });
    return { ...handlers, ...Object.fromEntries(wrapped) };
  };

/**
 * Runs `act` if the program made a call that is selected, and otherwise only the request. `act` is told which call it
 * was. For a GETATTR that is slow to find out, and other requests may be served meanwhile.
 */
export const ifSelected = (
  session: Session,
  interception: Interception,
  selects: Selector,
  act: (confirmed: Interception) => Effect.Effect<unknown, Errno>,
): Effect.Effect<unknown, Errno> => {
  const { call, header, request, proceed } = interception;
  if (!call.mayBePermissionCheck) return selects(call) ? act(interception) : proceed(request);
  const wanted = GETATTR_OPS.filter((op) => selects({ ...call, op }));
  if (wanted.length === 0) return proceed(request);
  return Effect.flatMapEager(causeOfGetattr(session, header, wanted), (op) =>
    op === undefined ? proceed(request) : act({ ...interception, call: { ...call, op, mayBePermissionCheck: false } }),
  );
};
