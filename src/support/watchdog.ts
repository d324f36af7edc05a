/**
 * A watchdog is a helper process that cleans up after a daemon that is killed. Its channel is only a lifeline: a byte on
 * it dismisses the watchdog, and it closes when the daemon's last thread has gone. Unlike `startHelper`, this needs no
 * event loop, not even to fail, so the serving thread can use it.
 */
import { close, makePoll, type Poll, read, write } from "../../ffi/io.ts";
import { socketPair } from "../../ffi/sockets.ts";
import { CHANNEL_FD, selfCommand } from "./entry-points.ts";
import { helperOptions } from "./environment.ts";

/**
 * Returns the function that dismisses it, and throws on failure. `stdin` is passed first, so it may be a descriptor
 * whose number the later ones take. `extra` becomes descriptor 4.
 */
export const startWatchdog = (args: ReadonlyArray<string>, stdin?: number, extra?: number): (() => void) => {
  const [ours, theirs] = socketPair();
  try {
    Bun.spawn([...selfCommand(), ...args], {
      ...helperOptions(),
      cwd: "/",
      stdio: [stdin ?? "ignore", "ignore", "ignore", theirs, extra ?? "ignore"],
    }).unref();
  } catch (error) {
    close(ours);
    throw error;
  } finally {
    close(theirs);
  }
  return () => {
    write(ours, Uint8Array.of(0));
    close(ours);
  };
};

/** What a watchdog does first. Returns its lifeline, which is ready once it is dismissed or the daemon has gone. */
export const becomeWatchdog = (): Poll => {
  // A service manager sends these to all processes of a service, and a watchdog must be the last to go.
  for (const signal of ["SIGTERM", "SIGINT", "SIGHUP", "SIGQUIT"]) process.on(signal, () => {});
  return makePoll([CHANNEL_FD]);
};

/** To be asked when the lifeline is ready. */
export const isDismissed = (): boolean => read(CHANNEL_FD, new Uint8Array(1)) > 0;
