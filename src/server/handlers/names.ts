/** Requests that find, make, move and remove names. */
import * as Effect from "effect/Effect";
import { S_IFDIR, S_IFLNK, S_IFMT, S_IFREG } from "../../../ffi/constants.ts";
import { markAccessed } from "../../fs/access-time.ts";
import { create, createUnnamed, type NodeRequest } from "../../fs/create.ts";
import type { Name } from "../../fs/entries.ts";
import { EINVAL, ENOSYS } from "../../fs/errno.ts";
import type { Inode } from "../../fs/inode.ts";
import { link, lookup, lookupByHandle, rmdir, unlink } from "../../fs/names.ts";
import { rename } from "../../fs/rename.ts";
import type { RenameRequest } from "../../protocol/operations.ts";
import type { EntryOut, InHeader } from "../../protocol/structs.ts";
import type { Handlers } from "../pipeline.ts";
import { ProcessCaller } from "../process-caller.ts";
import { entryReply, noEntryReply } from "../replies.ts";
import type { Session } from "../session.ts";

export const nameHandlers = (session: Session) => {
  const { fs, policy } = session;

  const entryOf = (inode: Inode | undefined): EntryOut =>
    inode === undefined ? noEntryReply(policy) : entryReply(policy, inode);

  const make = (header: InHeader, name: Name, node: NodeRequest) =>
    Effect.flatMapEager(fs.directory(header.nodeid), (parent) => {
      const caller = new ProcessCaller(header);
      const made = session.withRoom(() => create(fs, parent, name, node, caller));
      return Effect.mapEager(made, entryOf);
    });

  const move = Effect.fnUntraced(function* (header: InHeader, request: RenameRequest) {
    const from = { parent: yield* fs.directory(header.nodeid), name: request.oldname };
    const to = { parent: yield* fs.directory(request.newdir), name: request.newname };
    const moved = yield* session.withRoom(() => rename(fs, from, to, request.flags, new ProcessCaller(header)));
    if (from.parent === to.parent) return;
    // The kernel's cached listing of a moved directory still has the old `..`.
    for (const inode of moved) if (inode.kind === "directory") yield* session.invalidate(inode, "everything");
  });

  return {
    LOOKUP: ({ nodeid }, name) =>
      name === "." || name === ".."
        ? Effect.mapEager(lookupByHandle(fs, nodeid, name), entryOf)
        : Effect.flatMapEager(fs.directory(nodeid), (parent) => Effect.mapEager(lookup(parent, name), entryOf)),

    FORGET: ({ nodeid }, { nlookup }) => Effect.succeed(fs.forget(nodeid, nlookup)),

    BATCH_FORGET: (_, forgets) => {
      for (const { nodeid, nlookup } of forgets) fs.forget(nodeid, nlookup);
      return Effect.void;
    },

    MKNOD: (header, [{ mode, umask, rdev }, name]) => make(header, name, { mode, umask, device: rdev }),

    MKDIR: (header, [{ mode, umask }, name]) => make(header, name, { mode: S_IFDIR | (mode & ~S_IFMT), umask }),

    SYMLINK: (header, { name, target }) => make(header, name, { mode: S_IFLNK | 0o777, umask: 0, target }),

    /**
     * When opens are skipped, ENOSYS makes the kernel create files with MKNOD instead. Otherwise it would send a
     * RELEASE for each file created here, until its first OPEN is answered with ENOSYS.
     */
    CREATE: (header, [{ mode, umask }, name]) => {
      if (session.skipsOpen) return ENOSYS;
      const made = make(header, name, { mode: S_IFREG | (mode & ~S_IFMT), umask });
      return Effect.mapEager(made, (entry) => ({ entry, open: policy.openFile }));
    },

    TMPFILE: Effect.fnUntraced(function* (header, { mode, umask }) {
      const parent = yield* fs.directory(header.nodeid);
      const node = { mode: S_IFREG | (mode & ~S_IFMT), umask };
      const file = yield* session.withRoom(() => createUnnamed(fs, parent, node, new ProcessCaller(header)));
      return { entry: entryReply(policy, file), open: policy.openFile };
    }),

    LINK: Effect.fnUntraced(function* ({ nodeid }, [{ oldnodeid }, name]) {
      const inode = yield* fs.inode(oldnodeid);
      const parent = yield* fs.directory(nodeid);
      yield* session.withRoom(() => link(fs, inode, parent, name));
      return entryReply(policy, inode);
    }),

    READLINK: Effect.fnUntraced(function* ({ nodeid }) {
      const inode = yield* fs.inode(nodeid);
      if (inode.kind !== "symlink") return yield* EINVAL;
      markAccessed(fs, inode);
      return inode.target;
    }),

    UNLINK: ({ nodeid }, name) => Effect.flatMapEager(fs.directory(nodeid), (parent) => unlink(fs, parent, name)),

    RMDIR: ({ nodeid }, name) => Effect.flatMapEager(fs.directory(nodeid), (parent) => rmdir(fs, parent, name)),

    RENAME: move,
    RENAME2: move,
  } satisfies Partial<Handlers>;
};
