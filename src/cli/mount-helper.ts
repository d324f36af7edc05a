/** `mount.memfsd`, which mount(8) runs for `-t memfsd`: `SOURCE DIR [-sfnv] [-o OPTIONS] [-t TYPE]`. */

import { parseArgs } from "node:util";
import * as Effect from "effect/Effect";
import { findMount } from "../client/find-mount.ts";
import { launch } from "../client/launcher.ts";
import { type GivenOption, splitOptions } from "../control/given-options.ts";
import { remount } from "../mount/mount.ts";
import { isKnownOption } from "../settings/options.ts";
import { fromPromise, Problem } from "../support/problem.ts";
import { runProgram } from "../support/program.ts";
import { adoptSettings } from "./adopt-settings.ts";
import { resize } from "./resize.ts";

const FLAGS = {
  options: { type: "string", short: "o", multiple: true },
  type: { type: "string", short: "t" },
  sloppy: { type: "boolean", short: "s" },
  fake: { type: "boolean", short: "f" },
  "no-mtab": { type: "boolean", short: "n" },
  verbose: { type: "boolean", short: "v" },
} as const;

/** The words of fstab that are meant for mount(8) or systemd, some of which it passes on. */
const FOR_OTHERS = /^(auto|noauto|nofail|_netdev|user|users|nouser|owner|group|comment|[xX]-.*)$/;

const usage = (message: string): Problem =>
  new Problem({ message, remedy: "Usage: mount -t memfsd [-o OPTIONS] SOURCE DIR" });

const mountForFstab = Effect.fnUntraced(function* (args: ReadonlyArray<string>): Effect.fn.Return<void, Problem> {
  const { values, positionals } = yield* Effect.try({
    try: () => parseArgs({ args: [...args], options: FLAGS, allowPositionals: true }),
    catch: (error) => usage((error as Error).message),
  });
  const [source, directory, extra] = positionals;
  if (source === undefined || directory === undefined || extra !== undefined) {
    return yield* usage("mount.memfsd takes a source and a directory.");
  }
  const given = (values.options ?? []).flatMap((list) => splitOptions(list, "-o"));
  const last = (name: string): GivenOption | undefined => given.findLast((option) => option.name === name);
  const isRemount = last("remount") !== undefined;
  // As on tmpfs, every user may enter, and what mount(8) does not forbid is allowed.
  const options = [
    ...splitOptions(process.geteuid?.() === 0 ? "allow_other,suid,dev" : "allow_other", "-o"),
    { name: "fsname", value: source, source: "source" },
    ...given.filter(({ name }) => !FOR_OTHERS.test(name) && (isKnownOption(name) || !(values.sloppy || isRemount))),
  ];
  const { kernel } = yield* adoptSettings(options);
  if (values.fake) return;
  if (!isRemount)
    return void (yield* fromPromise((signal) => launch({ directory, isTemporary: false, options }, signal)));
  // mount(8) adds the mount's present options to those of a remount, FUSE's own among them.
  const [size, inodes] = [last("size")?.value, last("nr_inodes")?.value];
  if ((size ?? inodes) !== undefined) yield* resize(directory, size, inodes);
  yield* remount(yield* fromPromise(() => findMount(directory, "remount")), kernel);
});

export const runMountHelper = (args: ReadonlyArray<string>): void => runProgram(Effect.as(mountForFstab(args), 0));
