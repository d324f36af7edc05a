import { sendDatagram } from "../../ffi/sockets.ts";

/** sd_notify(3), for a unit of `Type=notify`. Elsewhere it does nothing. */
export const notifySystemd = (state: "READY=1" | "STOPPING=1"): void => {
  const socket = process.env.NOTIFY_SOCKET;
  if (socket) sendDatagram(socket.replace(/^@/, "\0"), state);
};
