/**
 * Which set-id bits a request clears. The kernel knows the caller's rights, so its verdict is used wherever the
 * requests reveal it, and /proc only for the rest.
 *
 * With HANDLE_KILLPRIV_V2 the kernel flags a write or a truncation that must clear bits, and every chown. Without it,
 * the kernel sends the new mode itself, but leaves set-group-ID without group execute to us. In both cases, what has no
 * other request to travel in comes as an empty SETATTR, which is also what `chown(-1, -1)` sends.
 */
import * as Effect from "effect/Effect";
import { S_ISUID } from "../../ffi/constants.ts";
import type { Changes } from "../fs/attributes.ts";
import { EPERM, type Errno } from "../fs/errno.ts";
import type { Inode } from "../fs/inode.ts";
import { SET_ID_BITS, setIdBitsToClear } from "../fs/set-id.ts";
import type { InHeader, SetattrIn } from "../protocol/structs.ts";
import type { ProcessCaller } from "./process-caller.ts";
import type { Session } from "./session.ts";

/**
 * What came before a SETATTR tells where it comes from. Before a chown or a change of contents, the kernel reads the
 * file's capabilities. Without HANDLE_KILLPRIV_V2 it then reads the attributes, if and only if it wants bits cleared.
 */
type Step = "mode set" | "capabilities read" | "attributes read";

/** Only inodes with set-id bits are followed. */
const lastSteps = new WeakMap<Inode, { readonly step: Step; readonly pid: number }>();

/** The user who sent an empty SETATTR of unknown origin. If a change of contents follows, that was its origin. */
const undecided = new WeakMap<Inode, number>();

const lastStep = (inode: Inode, { pid }: InHeader): Step | undefined => {
  const last = lastSteps.get(inode);
  return last?.pid === pid ? last.step : undefined;
};

export const noteStep = (inode: Inode, header: InHeader, step: Step): void => {
  if (!(inode.mode & SET_ID_BITS)) return;
  if (step === "attributes read" && lastStep(inode, header) !== "capabilities read") return;
  lastSteps.set(inode, { step, pid: header.pid });
};

/** In doubt, set-group-ID without group execute stays: it grants nothing, and Linux before 6.2 never cleared it. */
const bitsLostBy = (inode: Inode, caller: ProcessCaller): number =>
  setIdBitsToClear(inode, () => caller.mayKeepSetGroupId(inode) ?? true);

/** For when the kernel wants something cleared. If set-group-ID is the only bit, that settles the doubt. */
const bitsWantedByKernel = (inode: Inode, caller: ProcessCaller): number =>
  setIdBitsToClear(inode, () => caller.mayKeepSetGroupId(inode) ?? (inode.mode & S_ISUID) !== 0);

/** The bits that a WRITE, FALLOCATE or COPY_FILE_RANGE clears. Only a WRITE can be flagged. */
export const bitsClearedByContents = (file: Inode, caller: ProcessCaller, isFlagged = false): number => {
  if (!(file.mode & SET_ID_BITS)) return 0;
  lastSteps.delete(file);
  if (undecided.get(file) === caller.uid) {
    undecided.delete(file);
    return bitsWantedByKernel(file, caller);
  }
  return isFlagged ? bitsLostBy(file, caller) : 0;
};

type SetIdChanges = Effect.Effect<Pick<Changes, "clearedBits" | "permissions">, Errno<"EPERM">>;

const clear = (clearedBits: number): SetIdChanges => Effect.succeed({ clearedBits });

const isEmpty = ({ valid }: SetattrIn): boolean =>
  !(valid.mode || valid.uid || valid.gid || valid.size || valid.atime || valid.mtime);

/** Whether an empty SETATTR is `chown(-1, -1)`. Under the writeback cache, only that carries a ctime. */
const isChown = (session: Session, inode: Inode, request: SetattrIn, caller: ProcessCaller): boolean | undefined =>
  inode.kind !== "file" || (session.writesBack ? Boolean(request.valid.ctime) : caller.isChangingOwner());

/** The kernel has checked nothing for an empty SETATTR: anyone may call `chown(-1, -1)` on any file. */
const changesOfEmpty = (inode: Inode, caller: ProcessCaller, isFromChown: boolean | undefined): SetIdChanges => {
  if (isFromChown) {
    const bits = bitsLostBy(inode, caller);
    return bits === 0 || caller.owns(inode) ? clear(bits) : EPERM;
  }
  if (inode.isImmutable) return bitsLostBy(inode, caller) === 0 ? clear(0) : EPERM;
  // A writer with CAP_FSETID keeps the bits. The kernel sent this request only because the file had capabilities.
  if (isFromChown === false) return clear(caller.thread?.keepsSetIdOnWrite ? 0 : bitsWantedByKernel(inode, caller));
  undecided.set(inode, caller.uid);
  return clear(caller.owns(inode) ? bitsLostBy(inode, caller) : 0);
};

/** The mode that a SETATTR asks for, and the set-id bits that it clears. */
export const setIdChanges = (
  session: Session,
  inode: Inode,
  header: InHeader,
  request: SetattrIn,
  caller: ProcessCaller,
): SetIdChanges => {
  const { valid } = request;
  const step = lastStep(inode, header);
  lastSteps.delete(inode);
  undecided.delete(inode);
  const permissions = valid.mode ? request.mode : undefined;
  if (!(inode.mode & SET_ID_BITS) || inode.kind === "directory") return Effect.succeed({ permissions });

  const kernelFlags = session.pipeline.features.has("HANDLE_KILLPRIV_V2");
  const isWanted = !kernelFlags && step === "attributes read";
  if (isEmpty(request)) {
    return kernelFlags || isWanted ? changesOfEmpty(inode, caller, isChown(session, inode, request, caller)) : clear(0);
  }
  if (valid.uid || valid.gid) {
    // overlayfs gives a copy its mode and then its owner. chown(2) would have read the capabilities in between.
    const isCopyUp = step === "mode set" && valid.uid && valid.gid;
    return Effect.succeed({ permissions, clearedBits: isCopyUp ? 0 : bitsLostBy(inode, caller) });
  }
  if (valid.size) {
    // The flag is missing when overlayfs truncates for a caller without CAP_FSETID.
    const isCleared = valid.kill_suidgid || valid.mode || caller.thread?.keepsSetIdOnWrite === false;
    const clearedBits = isWanted ? bitsWantedByKernel(inode, caller) : isCleared ? bitsLostBy(inode, caller) : 0;
    return Effect.succeed({ permissions, clearedBits });
  }
  const dropped = valid.mode ? (inode.mode ^ request.mode) & 0o7777 : 0;
  if (!isWanted || dropped === 0 || dropped !== setIdBitsToClear(inode, () => true))
    return Effect.succeed({ permissions });
  // This mode is the kernel's own and no chmod, so an append-only file takes it.
  if (inode.isImmutable && !isChown(session, inode, request, caller)) return EPERM;
  return clear(dropped | bitsLostBy(inode, caller));
};
