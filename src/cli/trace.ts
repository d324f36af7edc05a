import { Command } from "effect/cli";
import * as Effect from "effect/Effect";
import type { ReplyOf } from "../control/schema.ts";
import { atMost } from "../support/program.ts";
import { printable, printableJson } from "../support/text.ts";
import { connect } from "./connect.ts";
import { print } from "./output.ts";
import { directory, selection, toggle } from "./parameters.ts";

type Batch = ReplyOf<"traceRead">;

/** How long to rest when there is nothing to read. */
const READ_INTERVAL_MS = 50;

/** How long an exit waits for the daemon to end the trace. */
const END_TIMEOUT_MS = 1000;

const unseenWith = (cache: string): string =>
  "The kernel caches this mount, so the trace misses most opens, every close and fsync, and the reads, stats and " +
  `listings that the cache answers${cache === "writeback" ? ", and it sees writes late" : ""}. ` +
  "To see them all, mount with --faults or --cache none.";

/** A name stays one word, and no name can pass for the escape of another. */
const word = (path: string): string => {
  const escaped = printable(path.replace(/[\\"]/g, "\\$&"));
  return /^\S+$/.test(escaped) ? escaped : `"${escaped}"`;
};

const describeRecord = ({
  time,
  pid,
  op,
  path,
  to,
  offset,
  bytes,
  result,
  duration,
}: Batch["records"][number]): string => {
  const details = [to === undefined ? [] : ["->", word(to)], bytes === undefined ? [] : `${bytes}@${offset}`].flat();
  return [new Date(time).toISOString(), pid, op, word(path), ...details, result, `${duration.toFixed(3)}ms`].join(" ");
};

const linesOf = ({ records, lost }: Batch, json: boolean): ReadonlyArray<string> => [
  ...records.map(json ? printableJson : describeRecord),
  ...(lost === 0 ? [] : [json ? printableJson({ lost }) : `lost ${lost} records: the reader is too slow`]),
];

export const traceCommand = Command.make(
  "trace",
  { directory, ...selection, json: toggle("json", "Print one JSON object for each line") },
  Effect.fnUntraced(function* ({ directory, op, path, json = false }) {
    const { ask } = yield* connect(directory, "trace");
    // A trace lasts as long as the mount, so it must not keep that busy.
    process.chdir("/");
    const start = ask("traceStart", { op, path });
    let lease = yield* start;
    yield* Effect.addFinalizer(() => atMost(END_TIMEOUT_MS, ask("traceEnd", lease)));
    const { cache } = yield* ask("status", {});
    process.stderr.write(`Tracing ${printable(directory)}.\n${cache === "none" ? "" : `${unseenWith(cache)}\n`}`);
    for (;;) {
      const batch = yield* Effect.orElseSucceed(ask("traceRead", lease), () => undefined);
      if (batch === undefined) {
        // Either the mount has gone, which is the end, or this reader was held up until its lease ran out.
        const renewed = yield* Effect.orElseSucceed(start, () => undefined);
        if (renewed === undefined) return;
        lease = renewed;
      }
      const lines = batch ? linesOf(batch, json) : [json ? '{"lost":null}' : "lost records: the reader is too slow"];
      if (lines.length > 0 && !(yield* print(...lines))) return;
      if (!batch?.hasMore) yield* Effect.sleep(READ_INTERVAL_MS);
    }
  }, Effect.scoped),
).pipe(
  Command.withDescription("Print the calls that reach the daemon, as they happen"),
  Command.withExamples([{ command: "memfsd trace scratch --op fsync,rename --path 'data/**'" }]),
);
