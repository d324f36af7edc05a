import { Command } from "effect/cli";
import * as Effect from "effect/Effect";
import { MEMFSD_TYPE, mountTable, ownerOf } from "../support/mount-table.ts";
import { formatBytes, formatCount, printable, printableJson } from "../support/text.ts";
import { type Health, healthOf } from "./health.ts";
import { print } from "./output.ts";
import { toggle } from "./parameters.ts";
import { describeUsage } from "./status.ts";

const describe = (rows: ReadonlyArray<Health & { readonly path: string }>): ReadonlyArray<string> => {
  const cells = [
    ["STATE", "DATA", "INODES", "PID", "MOUNTPOINT"],
    ...rows.map(({ state, bytes, inodes, pid, path }) => [
      state,
      bytes ? describeUsage(bytes, formatBytes) : "-",
      inodes ? describeUsage(inodes, formatCount) : "-",
      `${pid ?? "-"}`,
      printable(path),
    ]),
  ];
  const width = (column: number): number => Math.max(...cells.map((row) => row[column]?.length ?? 0));
  return cells.map((row) => row.map((cell, at) => (at < row.length - 1 ? cell.padEnd(width(at)) : cell)).join("  "));
};

export const listCommand = Command.make(
  "list",
  { json: toggle("json", "Print one JSON array") },
  Effect.fnUntraced(function* ({ json }) {
    const mounts = mountTable().filter(({ type }) => type === MEMFSD_TYPE);
    const rows = yield* Effect.promise(() =>
      Promise.all(
        mounts.map(async (mount) => ({ path: mount.path, owner: ownerOf(mount), ...(await healthOf(mount)) })),
      ),
    );
    if (json) yield* print(printableJson(rows));
    else if (rows.length > 0) yield* print(...describe(rows));
    else process.stderr.write("No memfsd mount is in sight.\n");
  }),
).pipe(
  Command.withDescription("Show each memfsd mount in sight, with its use and whether it is alive"),
  Command.withExamples([{ command: "memfsd list --json" }]),
);
