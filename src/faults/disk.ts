import * as Effect from "effect/Effect";
import { O_DSYNC } from "../../ffi/constants.ts";
import { ESTALE } from "../fs/errno.ts";
import type { Filesystem } from "../fs/filesystem.ts";
import { Durability } from "../fs/history/durability.ts";
import { cutPower } from "../fs/history/power-cut.ts";
import type { Handler } from "../server/pipeline.ts";
import type { Interceptor } from "../server/session.ts";

/** The simulated disk under a mount. It watches requests to track what has been synced, and carries out power cuts. */
export class Disk {
  readonly durability: Durability;
  readonly #fs: Filesystem;
  /** Goes up with each cut. It is the handle of open directories, since the root cannot go stale by a new node id. */
  #boot = 1;

  /** What the filesystem holds by now is durable. */
  constructor(fs: Filesystem) {
    this.#fs = fs;
    this.durability = new Durability(fs);
    fs.watch(this.durability);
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
      const wasSynced = durability.isDataSynced(file);
      const reply = yield* handlers.WRITE(header, request);
      if (wasSynced) durability.syncData(file);
      else durability.syncSpans(file, [[request[0].offset, reply.size]]);
      return reply;
    });
    return {
      ...handlers,
      OPENDIR: (...request) => Effect.mapEager(handlers.OPENDIR(...request), (reply) => ({ ...reply, fh: this.#boot })),
      READDIR: (header, request) => (request.fh === this.#boot ? handlers.READDIR(header, request) : ESTALE),
      FSYNCDIR: (header, request) => (request.fh === this.#boot ? sync(header, request) : ESTALE),
      FSYNC: sync,

      WRITE: (header, request) => (request[0].flags & O_DSYNC ? writeDurably : handlers.WRITE)(header, request),
    };
  };
}
