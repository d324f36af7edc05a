import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import { errnos } from "../../ffi/errno.ts";
import { sendDatagram } from "../../ffi/sockets.ts";

/**
 * sd_notify(3), for a unit of `Type=notify`. Elsewhere it does nothing. While systemd's queue is full, as it can be
 * during boot, this tries again. A blocking send would keep the thread from handling signals.
 */
export const notifySystemd = (state: "READY=1" | "STOPPING=1"): Effect.Effect<void> => {
  const socket = process.env.NOTIFY_SOCKET;
  if (!socket) return Effect.void;
  const send = Effect.sync(() => sendDatagram(socket.replace(/^@/, "\0"), state));
  return Effect.asVoid(
    Effect.repeat(send, { schedule: Schedule.spaced(10), while: (result) => result === -errnos.EAGAIN }),
  );
};
