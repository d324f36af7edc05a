/** `--listen`: read-only `/metrics` and `/healthz`. */
import * as Effect from "effect/Effect";
import { type Ask, PROBE_TIMEOUT_MS } from "../control/command.ts";
import type { Address } from "../settings/quantities.ts";
import { attempt } from "../support/attempts.ts";
import { Problem } from "../support/problem.ts";
import { formatMetrics } from "./metrics.ts";
import { HTTP_LIMITS } from "./socket-server.ts";

const METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8";

const text = (status: number, body: string): Response => new Response(`${body}\n`, { status });

/**
 * Concurrent HTTP requests share one command to the serving thread, and the next is sent no sooner than this many
 * milliseconds after its answer. So a flood of requests cannot slow the mount, nor queue up behind a stuck thread.
 */
const SPACING_MS = 20;

const shared = <A>(question: Effect.Effect<A, Problem>): Effect.Effect<A | undefined> => {
  let next: Promise<A | undefined> | undefined;
  let rested: Promise<unknown> = Promise.resolve();
  return Effect.promise(() => {
    next ??= rested.then(() => {
      const answer = Effect.runPromise(Effect.orElseSucceed(question, () => undefined));
      next = undefined;
      rested = answer.then(() => Bun.sleep(SPACING_MS));
      return answer;
    });
    return next;
  }).pipe(Effect.timeoutOrElse({ duration: PROBE_TIMEOUT_MS, orElse: () => Effect.succeed(undefined) }));
};

/** Until `ask` succeeds, which is when the mount is ready, both paths give 503. */
export const serveMonitor = Effect.fnUntraced(function* (address: Address, ask: Ask) {
  const metrics = Effect.map(ask("status", {}), formatMetrics);
  const pages = new Map([
    ["/metrics", shared(metrics)],
    ["/healthz", shared(Effect.as(ask("ping", {}), "ok\n"))],
  ]);
  const fetch = async ({ method, url }: Request): Promise<Response> => {
    const page = pages.get(URL.parse(url, "http://localhost")?.pathname ?? "");
    if (page === undefined) return text(404, "There are /metrics and /healthz.");
    if (method !== "GET" && method !== "HEAD") return text(405, "This server is read-only.");
    const body = await Effect.runPromise(page);
    if (body === undefined) return text(503, "The mount is not being served.");
    return new Response(body, { headers: { "content-type": METRICS_TYPE } });
  };
  const listen = (hostname: string): Bun.Server<undefined> =>
    Bun.serve({ hostname, port: address.port, fetch, error: () => text(400, "Bad request."), ...HTTP_LIMITS });
  const server = yield* Effect.try({
    // A socket on `::` takes IPv4 too, but a host may have no IPv6 at all.
    try: () =>
      address.hostname === "*" ? (attempt(() => listen("::")) ?? listen("0.0.0.0")) : listen(address.hostname),
    catch: (error) =>
      new Problem({ message: `cannot listen on ${address.hostname}:${address.port}: ${(error as Error).message}` }),
  });
  yield* Effect.addFinalizer(() => Effect.sync(() => void server.stop(true)));
  yield* Effect.logInfo(`Listening on ${server.url}`);
});
