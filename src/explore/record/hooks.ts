/** Turns each request that changes or syncs something into a step of the record, once it has succeeded. */
import * as Effect from "effect/Effect";
import { FALLOC_FL_PUNCH_HOLE, O_DSYNC } from "../../../ffi/constants.ts";
import type { Name } from "../../fs/entries.ts";
import type { Filesystem } from "../../fs/filesystem.ts";
import type { Directory, Inode } from "../../fs/inode.ts";
import type { OperationName, ReplyOf, RequestOf } from "../../protocol/operations.ts";
import type { InHeader } from "../../protocol/structs.ts";
import { makeDescribers } from "../../server/calls/describe.ts";
import type { Handler } from "../../server/pipeline.ts";
import type { Interceptor } from "../../server/session.ts";
import type { Rebinding, Sync } from "./record.ts";
import type { Label, Recorder } from "./recorder.ts";

/** Looks at the tree before a request. Returns what records the request afterwards, or nothing to leave it out. */
type Hook<Op extends OperationName> = (
  header: InHeader,
  request: RequestOf<Op>,
) => ((label: Label, reply: ReplyOf<Op>) => void) | undefined;

type Hooks = { readonly [Op in OperationName]?: Hook<Op> };

/** A name in the directory with that node id. */
type Place = readonly [directory: number, name: Name];

/** A directory, and those above it. */
const ancestorsOf = (directory: Directory): ReadonlyArray<Directory> => {
  const all = [directory];
  for (let at = directory; at !== at.parent; at = at.parent) all.push(at.parent);
  return all;
};

const syncOf = (inode: Inode, isDataOnly: boolean): Sync => {
  if (inode.kind === "file" && isDataOnly) return { scope: "data", inode };
  return { scope: "inode", inode, ancestors: inode.kind === "directory" ? ancestorsOf(inode) : [] };
};

const hooksOf = (fs: Filesystem, recorder: Recorder): Hooks => {
  const see = (nodeid: number): Inode | undefined => {
    const inode = fs.find(nodeid);
    if (inode !== undefined) recorder.see(inode);
    return inode;
  };

  const addNaming = (label: Label, rebindings: ReadonlyArray<Rebinding>): void => {
    for (const { after } of rebindings) if (after !== undefined) recorder.see(after.target, true);
    const [from, to] = rebindings;
    const inode = (from?.before ?? from?.after)?.target;
    if (inode === undefined) return;
    const destination = to !== undefined && to.parent !== from?.parent ? ancestorsOf(to.parent) : [];
    recorder.addChanges({ ...label, inode }, [{ kind: "name", rebindings, destination }]);
  };

  /** The kernel has locked the directories, so only this request can change those names before it is answered. */
  const onNames = (...places: ReadonlyArray<Place>) => {
    const slots = places.flatMap(([nodeid, name]) => {
      const parent = see(nodeid);
      return parent?.kind === "directory" ? { parent, name, before: parent.entries.bindingOf(name) } : [];
    });
    for (const { before } of slots) if (before !== undefined) recorder.see(before.target);
    return (label: Label): void => {
      const all = slots.map((slot) => ({ ...slot, after: slot.parent.entries.bindingOf(slot.name) }));
      const changed = all.filter(({ before, after }) => before?.target !== after?.target);
      addNaming(label, changed);
    };
  };

  const onName = ({ nodeid }: InHeader, name: Name) => onNames([nodeid, name]);
  const onNewName = (header: InHeader, [, name]: readonly [unknown, Name]) => onName(header, name);
  const onRename = ({ nodeid }: InHeader, { oldname, newdir, newname }: RequestOf<"RENAME">) =>
    onNames([nodeid, oldname], [newdir, newname]);

  const onInode = ({ nodeid }: InHeader) => {
    const inode = see(nodeid);
    return inode && ((label: Label) => recorder.addCall({ ...label, inode }));
  };

  const onSync = ({ nodeid }: InHeader, { fsync_flags }: RequestOf<"FSYNC">) => {
    const inode = see(nodeid);
    if (inode === undefined) return undefined;
    const op = fsync_flags.fdatasync ? "fdatasync" : "fsync";
    const sync = syncOf(inode, op === "fdatasync");
    return (label: Label) => recorder.addStep({ ...label, op, inode, sync });
  };

  return {
    CREATE: onNewName,
    MKNOD: onNewName,
    MKDIR: onNewName,
    SYMLINK: (header, { name }) => onName(header, name),
    LINK: (header, request) => see(request[0].oldnodeid) && onNewName(header, request),
    UNLINK: onName,
    RMDIR: onName,
    RENAME: onRename,
    RENAME2: onRename,
    SETATTR: onInode,
    SETXATTR: onInode,
    REMOVEXATTR: onInode,
    IOCTL: onInode,
    FSYNC: onSync,
    FSYNCDIR: onSync,

    WRITE: ({ nodeid }, [{ offset, flags, write_flags }]) => {
      const inode = see(nodeid);
      if (inode?.kind !== "file") return undefined;
      const isMapped = write_flags.cache === true;
      return (label, { size }) => {
        recorder.addWrite(label, inode, offset, size, isMapped);
        if (isMapped || !(flags & O_DSYNC)) return;
        // A step of its own, since a crash during the call can tear even a synchronous write.
        recorder.addStep({ ...label, op: "dsync", inode, sync: { scope: "write", inode } });
      };
    },

    FALLOCATE: ({ nodeid }, { mode, offset, length }) => {
      const inode = see(nodeid);
      if (inode === undefined) return undefined;
      const hole = { kind: "data", start: offset, end: offset + length, bytes: undefined } as const;
      const data = mode & FALLOC_FL_PUNCH_HOLE ? [hole] : [];
      return (label) => recorder.addCall({ ...label, inode, detail: `${length}@${offset}` }, data);
    },
  };
};

export const recordingInterceptor =
  (fs: Filesystem, recorder: Recorder): Interceptor =>
  (inner) => {
    const describers = makeDescribers(fs);
    const hooks = hooksOf(fs, recorder);
    const hooked =
      <Op extends OperationName>(op: Op): Handler<Op> =>
      (header, request) => {
        const handle = inner[op] as Handler<Op>;
        const record = recorder.isOverfull ? undefined : hooks[op]?.(header, request);
        if (record === undefined) return handle(header, request);
        const call = describers[op]?.(header, request);
        // Of the requests with a hook, only the ioctl that sets flags is no call that a rule could select.
        const label = { op: call?.op ?? "chattr", path: call?.paths[0] ?? "", to: call?.to };
        return Effect.tap(handle(header, request), (reply) => Effect.sync(() => record(label, reply)));
      };
    const ops = Object.keys(hooks) as Array<OperationName>;
    return { ...inner, ...Object.fromEntries(ops.map((op) => [op, hooked(op)])) };
  };
