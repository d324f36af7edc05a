/** `mount.memfsd`, which mount(8) runs for `-t memfsd`: `SOURCE DIR [-sfnv] [-o OPTIONS] [-t TYPE]`. */

import { parseArgs } from "node:util";
import * as Effect from "effect/Effect";
import { launch } from "../client/launcher.ts";
import { type GivenOption, splitOptions } from "../control/given-options.ts";
import { remount } from "../mount/mount.ts";
import type { KernelOptions } from "../mount/mount-flags.ts";
import { isKnownOption } from "../settings/options.ts";
import { fromPromise, invalid, type Problem } from "../support/problem.ts";
import { runProgram } from "../support/program.ts";
import { adoptSettings } from "./adopt-settings.ts";
import { connect } from "./connect.ts";

const FLAGS = {
  options: { type: "string", short: "o", multiple: true },
  type: { type: "string", short: "t" },
  namespace: { type: "string", short: "N" },
  sloppy: { type: "boolean", short: "s" },
  fake: { type: "boolean", short: "f" },
  "no-mtab": { type: "boolean", short: "n" },
  verbose: { type: "boolean", short: "v" },
} as const;

/** The words of fstab that are meant for mount(8) or systemd, some of which it passes on. */
const FOR_OTHERS = /^(auto|noauto|nofail|_netdev|user|users|nouser|owner|group|comment|[xX]-.*)$/;

/** To those of a remount, mount(8) adds the mount's present options, FUSE's own among them. */
const OF_A_REMOUNT = /^(remount|user_id|group_id|max_read|seclabel|idmapped|u?helper)$/;

const usage = (message: string): Problem => invalid(message, "Usage: mount -t memfsd [-o OPTIONS] SOURCE DIR");

/** The daemon checks first and changes last, so a remount that it or the kernel refuses changes nothing. */
const remountWith = Effect.fnUntraced(function* (
  directory: string,
  options: ReadonlyArray<GivenOption>,
  kernel: KernelOptions,
) {
  const { client, ask } = yield* connect(directory, "remount");
  yield* ask("remount", { options, isTrial: true });
  // Without any flag for access times, mount(2) keeps those that the mount has.
  const isAboutTimes = options.some(({ name }) => name.endsWith("atime"));
  yield* remount(client.mount, isAboutTimes ? { ...kernel, flags: [...kernel.flags, "relatime"] } : kernel);
  const { warning } = yield* ask("remount", { options, isTrial: false });
  if (warning !== undefined) yield* Effect.logWarning(warning);
});

const mountForFstab = Effect.fnUntraced(function* (args: ReadonlyArray<string>): Effect.fn.Return<void, Problem> {
  const { values, positionals } = yield* Effect.try({
    try: () => parseArgs({ args: [...args], options: FLAGS, allowPositionals: true }),
    catch: (error) => usage((error as Error).message),
  });
  const [source, directory, extra] = positionals;
  if (source === undefined || directory === undefined || extra !== undefined) {
    return yield* usage("mount.memfsd takes a source and a directory.");
  }
  if (values.namespace !== undefined) {
    const remedy = "Run mount in that namespace: nsenter --mount=NAMESPACE mount -t memfsd …";
    return yield* invalid("mount -N is not supported, since the daemon must run where its mount is.", remedy);
  }
  const listed = (values.options ?? []).flatMap((list) => splitOptions(list, "-o"));
  const isRemount = listed.some(({ name }) => name === "remount");
  const given = listed.filter(
    ({ name }) =>
      !FOR_OTHERS.test(name) && !(isRemount && OF_A_REMOUNT.test(name)) && (isKnownOption(name) || !values.sloppy),
  );
  // As on tmpfs, every user may enter, and what mount(8) does not forbid is allowed.
  const options = [
    ...splitOptions(process.geteuid?.() === 0 ? "allow_other,suid,dev" : "allow_other", "-o"),
    { name: "fsname", value: source, source: "source" },
    ...given,
  ];
  const { kernel } = yield* adoptSettings(options);
  if (values.fake) return;
  if (isRemount) return yield* remountWith(directory, given, kernel);
  yield* fromPromise((signal) => launch({ directory, isTemporary: false, options }, signal));
});

export const runMountHelper = (args: ReadonlyArray<string>): void => runProgram(Effect.as(mountForFstab(args), 0));
