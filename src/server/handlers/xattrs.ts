/** Requests about extended attributes and ACLs. */
import * as Effect from "effect/Effect";
import { isAclName } from "../../fs/acl.ts";
import { E2BIG, ERANGE, type Errno } from "../../fs/errno.ts";
import { FILE_CAPABILITIES, getXattr, listXattrs, removeXattr, setAcl, setXattr } from "../../fs/xattrs.ts";
import type { Handlers } from "../pipeline.ts";
import { ProcessCaller } from "../process-caller.ts";
import type { Session } from "../session.ts";
import { noteStep } from "../set-id-clearing.ts";

const XATTR_LIST_MAX = 65536;

/** The reply for a caller's buffer of `size` bytes. A size of zero asks only for the length, as in getxattr(2). */
const replyForBuffer = (bytes: string, size: number): Effect.Effect<string | number, Errno<"E2BIG" | "ERANGE">> => {
  if (size === 0) return Effect.succeed(bytes.length);
  if (bytes.length <= size) return Effect.succeed(bytes);
  return size >= XATTR_LIST_MAX ? E2BIG : ERANGE;
};

export const xattrHandlers = (session: Session) => {
  const { fs } = session;
  return {
    GETXATTR: (header, [{ size }, name]) =>
      Effect.flatMapEager(fs.inode(header.nodeid), (inode) => {
        if (name === FILE_CAPABILITIES) noteStep(inode, header, "capabilities read");
        return Effect.flatMapEager(getXattr(inode, name), (value) => replyForBuffer(value, size));
      }),

    LISTXATTR: Effect.fnUntraced(function* (header, { size }) {
      const caller = new ProcessCaller(header);
      const names = listXattrs(yield* fs.inode(header.nodeid), () => caller.seesTrusted());
      return yield* replyForBuffer(names.map((name) => `${name}\0`).join(""), size);
    }),

    SETXATTR: Effect.fnUntraced(function* (header, { name, value, flags, killSgid }) {
      const inode = yield* fs.inode(header.nodeid);
      const keepsSetGroupId = (): boolean => {
        const caller = new ProcessCaller(header);
        // An ACL can add group execute, so in doubt only root keeps the bit.
        if (killSgid === undefined) return caller.mayKeepSetGroupId(inode) ?? caller.uid === 0;
        // Under an overlay, the kernel's verdict is about whoever mounted that.
        return !killSgid && !(caller.thread?.isOverridden && caller.mayKeepSetGroupId(inode) === false);
      };
      yield* session.withRoom(() =>
        isAclName(name) ? setAcl(fs, inode, name, value, keepsSetGroupId) : setXattr(fs, inode, name, value, flags),
      );
    }),

    REMOVEXATTR: Effect.fnUntraced(function* (header, name) {
      const inode = yield* fs.inode(header.nodeid);
      if (!isAclName(name)) return yield* removeXattr(fs, inode, name);
      yield* setAcl(fs, inode, name, undefined, () => new ProcessCaller(header).mayKeepSetGroupId(inode) ?? true);
    }),
  } satisfies Partial<Handlers>;
};
