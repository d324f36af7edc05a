/** The commands that change the settings of a mount in use. */
import * as Effect from "effect/Effect";
import type { Executors } from "../../../control/command.ts";
import type { GivenOption } from "../../../control/given-options.ts";
import type { Faults } from "../../../faults/faults.ts";
import type { Session } from "../../../server/session.ts";
import { overcommitWarning } from "../../../settings/budget.ts";
import { usableMemory } from "../../../settings/memory.ts";
import { type Choices, parseOptions } from "../../../settings/options.ts";
import { BLOCK_SIZE } from "../../../store/block-store.ts";
import { Problem } from "../../../support/problem.ts";
import { formatBytes, formatCount } from "../../../support/text.ts";

/** What a remount may give a new value. The root's mode and owner are then ignored, as on tmpfs. */
const CHANGEABLE: ReadonlySet<string> = new Set<keyof Choices>([
  "blocks",
  "inodes",
  "accessTimes",
  "directoryAccessTimes",
  "mode",
  "uid",
  "gid",
  "ro",
  "nosuid",
  "nodev",
  "noexec",
  "nosymfollow",
  "sync",
  "dirsync",
]);

const belowUse = (wanted: string, used: string): Problem =>
  new Problem({ message: `cannot shrink the mount to ${wanted}: ${used} are in use.`, remedy: "Delete files first." });

export const limitExecutors = (session: Session, first: Choices, faults: Faults | undefined) => {
  const { fs } = session;
  let { accessTimes } = first;

  const choose = (options: ReadonlyArray<GivenOption>): Effect.Effect<Partial<Choices>, Problem> =>
    Effect.fromResult(parseOptions(options, usableMemory()));

  const resize = Effect.fnUntraced(function* (options: ReadonlyArray<GivenOption>, isTrial: boolean) {
    const chosen = yield* choose(options);
    if ((chosen.blocks ?? chosen.inodes) === undefined) return {};
    yield* session.settleDeletions();
    const { used, limits } = fs.space;
    const { blocks = limits.blocks, inodes = limits.inodes } = chosen;
    if (chosen.blocks !== undefined && blocks < used.blocks) {
      return yield* belowUse(formatBytes(blocks * BLOCK_SIZE), formatBytes(used.blocks * BLOCK_SIZE));
    }
    if (chosen.inodes !== undefined && inodes < used.inodes) {
      return yield* belowUse(`${formatCount(inodes)} inodes`, formatCount(used.inodes));
    }
    if (isTrial) return {};
    fs.space.limits = { blocks, inodes };
    session.fullness.review();
    const given = options.filter(({ name }) => /^(size|nr_)/.test(name));
    yield* Effect.logInfo(`Resized: ${given.map(({ name, value }) => `${name}=${value}`).join(",")}.`);
    return { warning: overcommitWarning(fs.space.limits, usableMemory()) };
  });

  return {
    resize: ({ size, inodes }) =>
      resize(
        [
          { name: "size", value: size, source: "size" },
          { name: "nr_inodes", value: inodes, source: "inodes" },
        ].filter(({ value }) => value !== undefined),
        false,
      ),

    remount: Effect.fnUntraced(function* (request) {
      const options = request.options.map(({ name, value, source }) => ({ name, value, source }));
      // mount(8) repeats the line of fstab, so an option that is fixed is fine if it stays as it is.
      for (const option of options) {
        const changes = Object.entries(yield* choose([option]));
        if (
          changes.some(([key, value]) => !CHANGEABLE.has(key) && !Bun.deepEquals(value, first[key as keyof Choices]))
        ) {
          return yield* new Problem({
            message: `a remount cannot change ${option.source}.`,
            remedy: "Mount anew for that.",
          });
        }
      }
      const reply = yield* resize(options, request.isTrial);
      if (request.isTrial) return reply;
      const chosen = yield* choose(options);
      // As in mount(2), the access times stay as they are unless some option is about them.
      if ((chosen.accessTimes ?? chosen.directoryAccessTimes) !== undefined) {
        accessTimes = chosen.accessTimes ?? "relatime";
        fs.options.directoryAccessTimes = chosen.directoryAccessTimes ?? true;
      }
      fs.options.accessTimes = chosen.ro ? "noatime" : accessTimes;
      faults?.disk.mountSync?.remounted(chosen.sync ?? false);
      return reply;
    }),
  } satisfies Partial<Executors>;
};
