import * as Effect from "effect/Effect";
import { O_DSYNC, O_SYNC } from "../../ffi/constants.ts";
import { ESTALE } from "../fs/errno.ts";
import type { Filesystem } from "../fs/filesystem.ts";
import { Durability } from "../fs/history/durability.ts";
import { cutPower } from "../fs/history/power-cut.ts";
import type { OperationName } from "../protocol/operations.ts";
import type { Handler } from "../server/pipeline.ts";
import type { Interceptor } from "../server/session.ts";
import type { MountSync, SyncMode } from "./mount-sync.ts";
import { SYNCHRONOUS_OPS, syncedBy } from "./synchronous-calls.ts";

/** The simulated disk under a mount. It watches requests to track what has been synced, and carries out power cuts. */
export class Disk {
  readonly durability: Durability;
  readonly mountSync: MountSync | undefined;
  readonly #fs: Filesystem;
  /** Goes up with each cut. It is the handle of open directories, since the root cannot go stale by a new node id. */
  #boot = 1;

  /** What the filesystem holds by now is durable. */
  constructor(fs: Filesystem, mountSync?: MountSync) {
    this.mountSync = mountSync;
    this.#fs = fs;
    this.durability = new Durability(fs);
    fs.watch(this.durability);
  }

  get syncMode(): SyncMode {
    return this.mountSync?.mode ?? "none";
  }

  cutPower(seed: number | undefined): void {
    cutPower(this.#fs, this.durability, seed);
    this.#boot++;
  }

  readonly interceptor: Interceptor = (handlers) => {
    const { durability } = this;
    const fs = this.#fs;
    const sync: Handler<"FSYNC"> = ({ nodeid }, { fsync_flags }) =>
      Effect.mapEager(fs.inode(nodeid), (inode) =>
        inode.kind === "file" && fsync_flags.fdatasync ? durability.syncData(inode) : durability.sync(inode),
      );
    const writeDurably: Handler<"WRITE"> = Effect.fnUntraced(function* (header, request) {
      const file = yield* fs.file(header.nodeid);
      const { offset, flags } = request[0];
      const hasOtherWrites = durability.hasUnsyncedWrites(file);
      const coversAttributes = (flags & O_SYNC) === O_SYNC;
      const reply = yield* handlers.WRITE(header, request);
      if (hasOtherWrites) {
        durability.syncLayout(file);
        durability.syncSpans(file, [[offset, reply.size]]);
        if (coversAttributes) durability.syncAttributes(file);
      } else if (coversAttributes) durability.sync(file);
      else durability.syncData(file);
      return reply;
    });
    const synchronous =
      <Op extends OperationName>(op: Op): Handler<Op> =>
      (header, request) => {
        const syncs = syncedBy(fs, this.syncMode, op, header, request).map((nodeid) => this.#planSync(nodeid));
        const handled = (handlers[op] as Handler<Op>)(header, request);
        if (syncs.length === 0) return handled;
        return Effect.mapEager(handled, (reply) => {
          for (const sync of syncs) sync();
          return reply;
        });
      };
    return {
      ...handlers,
      ...Object.fromEntries(SYNCHRONOUS_OPS.map((op) => [op, synchronous(op)])),
      OPENDIR: (...request) => Effect.mapEager(handlers.OPENDIR(...request), (reply) => ({ ...reply, fh: this.#boot })),
      READDIR: (header, request) => (request.fh === this.#boot ? handlers.READDIR(header, request) : ESTALE),
      FSYNCDIR: (header, request) => (request.fh === this.#boot ? sync(header, request) : ESTALE),
      FSYNC: sync,

      WRITE: (header, request) => (request[0].flags & O_DSYNC ? writeDurably : handlers.WRITE)(header, request),
    };
  };

  /** Looks at an inode before a synchronous call. Returns what then makes it durable, apart from earlier writes. */
  #planSync(nodeid: number): () => void {
    const { durability } = this;
    const inode = this.#fs.find(nodeid);
    if (inode === undefined) return () => {};
    if (inode.kind !== "file" || !durability.hasUnsyncedWrites(inode)) return () => durability.sync(inode);
    return () => {
      durability.syncLayout(inode);
      durability.syncAttributes(inode);
    };
  }
}
