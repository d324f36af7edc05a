/**
 * The guard: a process that lets a killed daemon finish dying.
 *
 * A notification that drops pages or names can wait, unkillably, until some request is answered. If the daemon is
 * killed then, the waiting thread keeps /dev/fuse open, so the kernel never aborts the connection, and the thread and
 * every caller wait for ever. The guard shares the device, and fails all requests until that thread has gone. Unlike
 * an abort, this needs no privilege. It also frees a thread of `server/proc-reader/` that waits for a page of the mount.
 */
import { errnos } from "../../../ffi/errno.ts";
import { pread, read, setNonBlocking, write } from "../../../ffi/io.ts";
import { isZombie } from "../../support/process-state.ts";
import { becomeWatchdog } from "../../support/watchdog.ts";

/** The descriptors that `server/guard.ts` passes. */
const DEVICE = 0;
const RECENT_REQUEST = 4;

/** How often to look whether the daemon is a zombie. No event tells of that while a thread remains. */
const LOOK_INTERVAL_MS = 250;

/** Request ids go up in steps of two. */
const ID_STEP = 2n;
const IDS_PER_ROUND = 2000;

/** More than the largest request. */
const INBOX_BYTES = 2 << 20;

/** The header of a reply: its length, a negative errno, and the request's id. The kernel ignores an unknown id. */
const refuse = (id: bigint): void => {
  const reply = Buffer.alloc(16);
  reply.writeUInt32LE(reply.length, 0);
  reply.writeInt32LE(-errnos.ENOTCONN, 4);
  reply.writeBigUInt64LE(id, 8);
  write(DEVICE, reply);
};

export const runGuard = (daemon: string): void => {
  const lifeline = becomeWatchdog();
  while (!isZombie(daemon)) if (lifeline.wait(LOOK_INTERVAL_MS) > 0) return;

  setNonBlocking(DEVICE);
  const inbox = Buffer.alloc(INBOX_BYTES);
  pread(RECENT_REQUEST, inbox.subarray(0, 8), 0n);
  const recent = (inbox.readBigUInt64LE(0) / ID_STEP) * ID_STEP;
  for (let distance = 0n; lifeline.wait(1) <= 0; ) {
    for (let count = 0; count < IDS_PER_ROUND && read(DEVICE, inbox) > 0; count++) refuse(inbox.readBigUInt64LE(8));
    // The ids of requests that the daemon had read went with it. They lie around the recent one, so try outwards.
    for (let count = 0; count < IDS_PER_ROUND; count++, distance += ID_STEP) {
      refuse(recent + distance + ID_STEP);
      if (distance < recent) refuse(recent - distance);
    }
  }
};
