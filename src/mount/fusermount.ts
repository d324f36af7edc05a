/** Mounting and unmounting through `fusermount3`, the set-user-ID helper that lets ordinary users do both. */
import * as Effect from "effect/Effect";
import { close } from "../../ffi/io.ts";
import { receiveDescriptor, socketPair } from "../../ffi/sockets.ts";
import { fuseOptions, isAboutAccessTimes, type KernelOptions } from "./mount-flags.ts";

/** Either fusermount3 is not installed, or it failed with this error message. */
export type HelperFailure = { readonly _tag: "Missing" } | { readonly _tag: "Refused"; readonly message: string };

export const findFusermount = (): string | undefined =>
  Bun.which("fusermount3", { PATH: process.env.PATH ?? "/usr/bin:/bin" }) ?? undefined;

/** Runs fusermount3. If `socket` is given, it becomes descriptor 3, over which fusermount3 sends /dev/fuse back. */
const runHelper = Effect.fnUntraced(function* (
  args: ReadonlyArray<string>,
  socket?: number,
): Effect.fn.Return<void, HelperFailure> {
  const helper = findFusermount();
  if (helper === undefined) return yield* Effect.fail({ _tag: "Missing" } as const);
  const refusal = (message: string): HelperFailure => ({
    _tag: "Refused",
    message: message.trim().replaceAll("\n", "; "),
  });
  const [status, stderr] = yield* Effect.tryPromise({
    try: () => {
      const child = Bun.spawn([helper, ...args], {
        env: { _FUSE_COMMFD: "3" },
        stdio: ["ignore", "ignore", "pipe", socket ?? "ignore"],
      });
      return Promise.all([child.exited, child.stderr.text()]);
    },
    catch: (error) => refusal(String(error)),
  });
  if (status !== 0) return yield* Effect.fail(refusal(stderr || `fusermount3 exited with status ${status}`));
});

/** Mounts, and returns the /dev/fuse descriptor of the new connection. */
export const mountByHelper = (path: string, options: KernelOptions): Effect.Effect<number, HelperFailure> => {
  // fusermount3 defaults to nosuid and nodev, so `suid` and `dev` must be requested. It grants them only to root.
  const allowed = (["suid", "dev"] as const).filter((flag) => !options.flags.includes(`no${flag}`));
  const list = [
    `fsname=${options.source.replace(/[\\,]/g, "\\$&")}`,
    "subtype=memfsd",
    ...fuseOptions(options),
    // Not every version knows the other flags for access times.
    ...options.flags.filter((flag) => flag === "noatime" || !isAboutAccessTimes(flag)),
    ...allowed,
  ];
  return Effect.acquireUseRelease(
    Effect.sync(socketPair),
    ([ours, theirs]) =>
      Effect.flatMap(runHelper(["-o", list.join(","), "--", path], theirs), () => {
        const fd = receiveDescriptor(ours);
        return fd === undefined
          ? Effect.fail({ _tag: "Refused", message: "fusermount3 sent no descriptor" } as const)
          : Effect.succeed(fd);
      }),
    (sockets) => Effect.sync(() => sockets.forEach(close)),
  );
};

export const unmountByHelper = (path: string, isLazy: boolean): Effect.Effect<void, HelperFailure> =>
  runHelper(["-u", ...(isLazy ? ["-z"] : []), "--", path]);
