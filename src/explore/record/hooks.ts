/** Turns each request that changes or syncs something into a step of the record, once it has succeeded. */
import * as Effect from "effect/Effect";
import { FALLOC_FL_PUNCH_HOLE, O_ACCMODE, O_DSYNC, O_RDWR, O_SYNC } from "../../../ffi/constants.ts";
import type { Disk } from "../../faults/disk.ts";
import { syncedBy } from "../../faults/synchronous-calls.ts";
import type { Name } from "../../fs/entries.ts";
import type { Filesystem } from "../../fs/filesystem.ts";
import type { Inode } from "../../fs/inode.ts";
import { pathIn } from "../../fs/paths.ts";
import type { OperationName, ReplyOf, RequestOf } from "../../protocol/operations.ts";
import type { InHeader } from "../../protocol/structs.ts";
import { makeDescribers } from "../../server/calls/describe.ts";
import type { Handler, Handlers } from "../../server/pipeline.ts";
import { readProcLink } from "../../server/proc-reader/readers.ts";
import type { Interceptor } from "../../server/session.ts";
import type { LiveRecording } from "./live-recording.ts";
import { ancestorsOf, fsyncOf, type Program, type Rebinding } from "./record.ts";
import type { Label } from "./recorder.ts";

/** Records a request that has succeeded. Its reply waits for the effect, if there is one. */
type RecordReply<Op extends OperationName> = (label: Label, reply: ReplyOf<Op>) => Effect.Effect<void> | undefined;

/** Looks at the tree before a request. Returns what records the request afterwards, or nothing to leave it out. */
type Hook<Op extends OperationName> = (header: InHeader, request: RequestOf<Op>) => RecordReply<Op> | undefined;

type Hooks = { readonly [Op in OperationName]?: Hook<Op> };

/** A name in the directory with that node id. */
type Place = readonly [directory: number, name: Name];

/** The directories into which these rebindings move something from another, and those above. */
const destinationOf = (rebindings: ReadonlyArray<Rebinding>) => {
  const isAcross = new Set(rebindings.map(({ parent }) => parent)).size > 1;
  const receiving = isAcross ? rebindings.filter(({ after }) => after !== undefined) : [];
  return [...new Set(receiving.flatMap(({ parent }) => ancestorsOf(parent)))];
};

const hooksOf = (fs: Filesystem, live: LiveRecording): Hooks => {
  const { recorder } = live;
  const see = (nodeid: number): Inode | undefined => {
    const inode = fs.find(nodeid);
    if (inode !== undefined) recorder.see(inode);
    return inode;
  };

  const addNaming = (label: Label, rebindings: ReadonlyArray<Rebinding>): undefined => {
    for (const { after } of rebindings) if (after !== undefined) recorder.see(after.target, true);
    const [first] = rebindings;
    const inode = (first?.before ?? first?.after)?.target;
    if (inode === undefined) return;
    recorder.add({ ...label, inode }, [{ kind: "name", rebindings, destination: destinationOf(rebindings) }]);
  };

  /** The kernel has locked the directories, so only this request can change those names before it is answered. */
  const onNames = (...places: ReadonlyArray<Place>) => {
    const slots = places.flatMap(([nodeid, name]) => {
      const parent = see(nodeid);
      if (parent?.kind !== "directory") return [];
      return { parent, name, path: pathIn(parent, name), before: parent.entries.bindingOf(name) };
    });
    for (const { before } of slots) if (before !== undefined) recorder.see(before.target);
    return (label: Label) => {
      const all = slots.map((slot) => ({ ...slot, after: slot.parent.entries.bindingOf(slot.name) }));
      const changed = all.filter(({ before, after }) => before?.target !== after?.target);
      return addNaming(label, changed);
    };
  };

  const onName = ({ nodeid }: InHeader, name: Name) => onNames([nodeid, name]);
  const onNewName = (header: InHeader, [, name]: readonly [unknown, Name]) => onName(header, name);
  const onRename = ({ nodeid }: InHeader, { oldname, newdir, newname }: RequestOf<"RENAME">) =>
    onNames([nodeid, oldname], [newdir, newname]);

  const onInode = ({ nodeid }: InHeader) => {
    const inode = see(nodeid);
    if (inode === undefined) return undefined;
    const { size, blockCount } = inode;
    return (label: Label): undefined => {
      // A truncation to the same size still frees what was reserved past it.
      const hasFreed = inode.size === size && inode.blockCount < blockCount;
      recorder.addCall({ ...label, inode }, hasFreed ? [{ kind: "size", size, isShrink: true }] : []);
    };
  };

  const onSync = ({ nodeid, pid }: InHeader, { fsync_flags }: RequestOf<"FSYNC">) => {
    const inode = see(nodeid);
    if (inode === undefined) return undefined;
    const isDataOnly = fsync_flags.fdatasync === true;
    const range = isDataOnly ? live.msyncs.take(pid, inode) : undefined;
    const scope = isDataOnly && inode.kind === "file" ? ({ scope: "data", inode, range } as const) : fsyncOf(inode);
    const op = range ? "msync" : isDataOnly ? "fdatasync" : "fsync";
    const detail = range && `${range.end - range.start}@${range.start}`;
    // This link needs the same permission as `maps`, and does not wait for the process's memory.
    const isRangeHidden = op === "fdatasync" && pid !== 0 && readProcLink(pid, "exe") === undefined;
    return (label: Label) => live.sync({ ...label, op, inode, detail, isRangeHidden }, scope);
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
        recorder.addWrite({ ...label, isMapped }, inode, offset, size);
        if (isMapped || !(flags & O_DSYNC)) return undefined;
        // A step of its own, since a crash during the call can tear even a synchronous write.
        const withAttributes = (flags & O_SYNC) === O_SYNC;
        return live.sync({ ...label, op: "dsync", inode }, { scope: "write", inode, withAttributes });
      };
    },

    FALLOCATE: ({ nodeid }, { mode, offset, length }) => {
      const inode = see(nodeid);
      if (inode === undefined) return undefined;
      const range = { start: offset, end: offset + length };
      const hole = { kind: "data", ...range, bytes: undefined } as const;
      const change = mode & FALLOC_FL_PUNCH_HOLE ? hole : ({ kind: "reservation", ...range } as const);
      return (label) => void recorder.addCall({ ...label, inode, detail: `${length}@${offset}` }, [change]);
    },
  };
};

/** Notes which files may get stores through a mapping. */
const watchingMappings = (fs: Filesystem, live: LiveRecording, inner: Handlers): Partial<Handlers> => {
  const noteOpen = (nodeid: number, flags: number): Inode | undefined => {
    const file = fs.find(nodeid);
    if (file !== undefined && (flags & O_ACCMODE) === O_RDWR) live.mapped.noteOpenForWriting(file);
    return file;
  };
  return {
    OPEN: (header, request) => {
      noteOpen(header.nodeid, request.flags);
      if ((request.flags & O_ACCMODE) !== O_RDWR) return inner.OPEN(header, request);
      // The program may go on to store through a mapping. Its memory is locked when it reads a page, so ask now.
      return Effect.flatMapEager(live.programs.of(header.pid), () => inner.OPEN(header, request));
    },
    READ: (header, request) => {
      const file = noteOpen(header.nodeid, request.flags);
      if (file === undefined || request.read_flags.lockowner) return inner.READ(header, request);
      // What has been printed by now came before any store to this page.
      live.takeOutput();
      live.mapped.notePageRead(file, header.pid);
      return inner.READ(header, request);
    },
  };
};

/** Puts into the record what came before a request, and finds out who made it. */
const prepare = (fs: Filesystem, live: LiveRecording, op: OperationName, header: InHeader, request: unknown) => {
  const { mapped, programs } = live;
  const inode = fs.find(header.nodeid);
  if (inode !== undefined && op === "WRITE" && (request as RequestOf<"WRITE">)[0].write_flags.cache) {
    return Effect.mapEager(mapped.awaitTurnOf(inode), () => programs.lastOf(mapped.writerOf(inode)));
  }
  // The kernel writes no page of a file back while it changes the file's size, so that wait would never end.
  if (inode !== undefined && (op === "SETATTR" || op === "FALLOCATE") && mapped.wouldWaitFor(inode)) {
    live.takeOutput();
    mapped.stopWaiting();
    return programs.of(header.pid);
  }
  return Effect.flatMapEager(programs.of(header.pid), (program) => Effect.mapEager(live.catchUp(), () => program));
};

export const recordingInterceptor =
  (fs: Filesystem, disk: Disk, live: LiveRecording): Interceptor =>
  (inner) => {
    const describers = makeDescribers(fs);
    const hooks = hooksOf(fs, live);
    const hooked =
      <Op extends OperationName>(op: Op): Handler<Op> =>
      (header, request) => {
        const handle = inner[op] as Handler<Op>;
        const handleAndRecord = (program: Program | undefined): ReturnType<Handler<Op>> => {
          const record = hooks[op]?.(header, request);
          if (record === undefined) return handle(header, request);
          const call = describers[op]?.(header, request);
          const isSynchronous = syncedBy(fs, disk.syncMode, op, header, request).length > 0;
          const sync = isSynchronous ? ({ scope: "step" } as const) : undefined;
          // Of the requests with a hook, only the ioctl that sets flags is no call that a rule could select.
          const label = { op: call?.op ?? "chattr", path: call?.paths[0] ?? "", to: call?.to, program, sync };
          return Effect.flatMapEager(handle(header, request), (reply) =>
            Effect.mapEager(record(label, reply) ?? Effect.void, () => reply),
          );
        };
        if (!live.recorder.isOpen) return handle(header, request);
        return Effect.flatMapEager(prepare(fs, live, op, header, request), handleAndRecord);
      };
    const ops = Object.keys(hooks) as Array<OperationName>;
    return { ...inner, ...watchingMappings(fs, live, inner), ...Object.fromEntries(ops.map((op) => [op, hooked(op)])) };
  };
