/*
 * Every way in which memfsd may differ from tmpfs. Any other is a bug. docs/filesystem.md says which are forced.
 *
 * Three things are never compared:
 * - atime, except straight after utimensat(2): reads from the kernel's cache never reach the daemon.
 * - f_type and f_fsid of statfs(2): the kernel fills them in for every FUSE mount.
 * - stx_attributes of statx(2): the kernel ignores that field of the reply. FS_IOC_GETFLAGS is compared instead.
 *
 * The rest are rules. Each has a `when`, which is given the call and the facts about it, and one of these:
 * - `accepts`: whether this pair of results, tmpfs's first, will do.
 * - `endsWith`: the named side gets the call first, and after one of these errnos the other does not get it.
 * - `skipped`: neither side gets the call, because the trees would differ from then on.
 * - `beforehand`: evens out the two sides before the call.
 * - `afterwards`: evens out the two sides after a call that gave the same result on both.
 */
import { basename, dirname } from "node:path";
import { AT_FDCWD, sys } from "../../support/syscalls.ts";
import {
  BLOCK,
  bits,
  bytes,
  failed,
  getFlags,
  getXattr,
  LAST_BLOCK,
  pathOfDescriptor,
  setFlags,
  statfs,
  statx,
  withOpen,
} from "./linux.ts";
import { hasReservedBlocks } from "./tree.ts";

const IMMUTABLE = bits("FS_IMMUTABLE_FL");
const APPEND_ONLY = bits("FS_APPEND_FL");
const SET_ID = 0o6000;

const isProtected = ({ attributes }) => (attributes & (IMMUTABLE | APPEND_ONLY)) !== 0;

/** What tmpfs says, before a call, about the nodes that the call involves. */
export const factsAbout = (call, tmpfs) => {
  const paths = [call.path, call.to].filter((path) => path !== undefined).map((path) => tmpfs.pathOf(path));
  const subjectPath = "slot" in call ? pathOfDescriptor(tmpfs.fd(call.slot)) : (paths[0] ?? tmpfs.top);
  const subject = statx(subjectPath, "0");
  const names = paths.map((path) => ({ name: basename(path), node: statx(path), parent: statx(dirname(path), "0") }));
  const involved = [subject, ...names.flatMap(({ node, parent }) => [node, parent])];
  const appends = tmpfs.descriptors.get(call.slot)?.flags.includes("O_APPEND");
  const hasCapabilities = !failed(getXattr(subjectPath, "security.capability", { follow: true }));
  return {
    subject,
    names,
    involvesProtected: involved.some(isProtected),
    writesAgainstFlags:
      ["pwrite", "ftruncate", "copyFileRange"].includes(call.kind) &&
      isProtected(subject) &&
      !(call.kind === "pwrite" && appends && !(subject.attributes & IMMUTABLE)),
    hasCapabilities,
    isOverlay: tmpfs.mountpoint.endsWith("/merged"),
    hasPrivileges: hasCapabilities || (bits(subject.mode ?? "0") & SET_ID) !== 0,
    mayNotFit: call.length > (Number(statfs(tmpfs.mountpoint).bfree) - 2) * BLOCK,
    wasFallocated: tmpfs.fallocated.has(subject.ino),
    hasReservedBlocks: () => subject.kind === "file" && hasReservedBlocks(subjectPath, subject),
  };
};

/** Sets a file's times to now on both sides, whatever its flags. */
const touch = (sides, { slot, path }) => {
  for (const side of Object.values(sides)) {
    withOpen(path === undefined ? pathOfDescriptor(side.fd(slot)) : side.pathOf(path), "O_RDONLY", (fd) => {
      const flags = getFlags(fd);
      setFlags(fd, 0);
      sys.utimensat(AT_FDCWD, bytes(pathOfDescriptor(fd)), null, 0);
      setFlags(fd, flags);
    });
  }
};

const isEmptyChown = ({ uid, gid }) => uid === -1 && gid === -1;
const isAboutDefaultAcl = ({ kind, name }) => kind === "setDefaultAcl" || name === "system.posix_acl_default";

/** The kernel does not know the immutable and append-only flags of a FUSE inode. Only the daemon enforces them. */
const UNKNOWN_FLAGS = [
  {
    // These never reach the daemon, and change nothing. A write through the descriptor is refused.
    name: "open, access, copying no bytes and removing a file's default ACL do not see chattr's flags",
    when: (call, { subject }) =>
      isProtected(subject) &&
      (/^(open|create|access|copyFileRange)$/.test(call.kind) || (isAboutDefaultAcl(call) && subject.kind === "file")),
    accepts: (tmpfs, memfsd) => tmpfs === "EPERM" && memfsd === 0,
  },
  {
    // The kernel makes its own checks first, and the daemon, which would say EPERM, is never asked.
    name: "a call that chattr's flags forbid may fail for another of its faults",
    when: (_call, { involvesProtected }) => involvesProtected,
    accepts: (tmpfs, memfsd) => tmpfs === "EPERM" && failed(memfsd),
  },
  {
    // With no OPEN messages, the daemon cannot tell such a descriptor from one that it should have refused.
    name: "chattr's flags also bind descriptors that were opened before them",
    when: (_call, { writesAgainstFlags }) => writesAgainstFlags,
    endsWith: { memfsd: ["EPERM"] },
  },
  {
    // It arrives as the same message with which the kernel strips them before an append.
    name: "the capabilities of an append-only file can be removed",
    when: ({ kind, name }, { subject }) =>
      kind === "removexattr" &&
      name === "security.capability" &&
      subject.kind === "file" &&
      (subject.attributes & (IMMUTABLE | APPEND_ONLY)) === APPEND_ONLY,
    skipped: true,
  },
];

/** The kernel has set-id bits and capabilities removed by earlier requests than the one that the daemon refuses. */
const EARLY_STRIPPING = [
  {
    // Their removal arrives as a removexattr(2), which the flag forbids.
    name: "chown(-1, -1) of an immutable file with capabilities is refused",
    when: (call, { subject, hasCapabilities }) =>
      isEmptyChown(call) && hasCapabilities && subject.attributes & IMMUTABLE,
    endsWith: { memfsd: ["EPERM"] },
  },
  {
    // overlayfs strips them first on tmpfs too.
    name: "a failed fallocate strips privileges",
    when: (call, { hasPrivileges, isOverlay }) => call.kind === "fallocate" && hasPrivileges && !isOverlay,
    endsWith: { tmpfs: ["ENOSPC", "ENOTSUP", "EFBIG"] },
  },
  {
    name: "a refused chown(-1, -1) strips capabilities",
    when: (call, { hasCapabilities }) => isEmptyChown(call) && hasCapabilities,
    endsWith: { tmpfs: ["EPERM"] },
  },
  {
    name: "a change that chattr's flags forbid strips privileges",
    when: (call, { subject, hasPrivileges }) =>
      /^(open|create|truncate|fallocate|punchHole|.chown)$/.test(call.kind) && isProtected(subject) && hasPrivileges,
    endsWith: { tmpfs: ["EPERM"] },
  },
  {
    name: "so does such a change through an older descriptor",
    when: (_call, { writesAgainstFlags, hasPrivileges }) => writesAgainstFlags && hasPrivileges,
    skipped: true,
  },
];

const OTHER_LIMITS_OF_FUSE = [
  {
    // The daemon first hears of the bytes when the kernel writes the pages back.
    name: "a store into a mapping is refused at msync, not by SIGBUS or mmap",
    when: (call, { subject, mayNotFit }) => call.kind === "mmapWrite" && (mayNotFit || isProtected(subject)),
    skipped: true,
  },
  {
    // It arrives as the same message as O_TRUNC, which must move them.
    name: "truncate(2) of an empty file to 0 moves its times",
    when: (call, { subject }) =>
      call.kind === "truncate" && call.size === 0n && subject.size === 0n && subject.blocks === 0n,
    skipped: true,
  },
  {
    // The kernel answers alone, as it does for a disk's directories.
    name: "a directory takes SEEK_END, SEEK_DATA and SEEK_HOLE",
    when: (call, { subject }) => call.kind === "lseek" && subject.kind === "directory",
    accepts: (tmpfs) => tmpfs === "EINVAL",
  },
  {
    // The kernel checks ownership before FUSE gets to say that a FIFO has no flags.
    name: "chattr of another user's FIFO gives EPERM",
    when: (call, { subject }) => call.kind === "chattr" && subject.kind === "fifo",
    accepts: (tmpfs, memfsd) => tmpfs === "ENOTTY" && memfsd === "EPERM",
  },
];

/** Where memfsd could copy tmpfs, and chooses not to. */
const DELIBERATE = [
  {
    // tmpfs moves it to the front, where a listing in progress misses it.
    name: "a name that exists before and after a rename keeps its place in the listing",
    when: (call) => call.kind.startsWith("rename"),
    afterwards: (sides, { call, result, facts }) => {
      if (result !== 0) return;
      const [from, to] = facts.names;
      const kept = /EXCHANGE|WHITEOUT/.test(call.flags) ? [from, to] : [to];
      for (const { parent, name } of kept.filter(({ node }) => !failed(node))) {
        const directory = sides.tmpfs.identity(parent.ino);
        for (const side of Object.values(sides)) side.unorderedNames.add(`${directory}/${name}`);
      }
    },
  },
  {
    // A failed call changes nothing. tmpfs sets the times before it looks for room.
    name: "a write that fails with ENOSPC leaves the times alone",
    when: (call) => call.kind === "pwrite" || call.kind === "copyFileRange",
    afterwards: (sides, { call, result }) => result === "ENOSPC" && touch(sides, call),
  },
  {
    // Likewise. On tmpfs, the reserved blocks that it passed on its way count as data from then on.
    name: "a fallocate that fails with ENOSPC leaves reserved blocks alone",
    when: (call, { mayNotFit, hasReservedBlocks }) => call.kind === "fallocate" && mayNotFit && hasReservedBlocks(),
    skipped: true,
  },
  {
    // tmpfs's arithmetic overflows there, and it takes the data for a hole. Trees leave out that block's extent too.
    name: "SEEK_DATA and SEEK_HOLE work in the last block before 2^63",
    when: (call, { subject }) => call.kind === "lseek" && call.whence !== "SEEK_END" && subject.size > LAST_BLOCK,
    accepts: (_tmpfs, memfsd) => memfsd >= LAST_BLOCK,
  },
];

const ALWAYS = [...UNKNOWN_FLAGS, ...EARLY_STRIPPING, ...OTHER_LIMITS_OF_FUSE, ...DELIBERATE];

/** Under the writeback cache the kernel owns a file's size and times, and the daemon hears of writes only later. */
const WRITEBACK = {
  rules: [
    ...ALWAYS,
    {
      // A truncation can then look like growth to the daemon, which keeps the blocks reserved past it.
      name: "statfs and truncation do not count bytes that are still in the kernel",
      when: (call, { wasFallocated }) =>
        call.kind === "statfs" || (/truncate|O_TRUNC/.test(`${call.kind} ${call.flags}`) && wasFallocated),
      beforehand: ({ memfsd }) => memfsd.flush(),
    },
    {
      // The kernel sets them before it asks the daemon.
      name: "a failed fallocate or copy_file_range moves the times",
      when: (call, { subject }) => /^(fallocate|punchHole|copyFileRange)$/.test(call.kind) && subject.kind === "file",
      afterwards: (sides, { call, result }) => failed(result) && touch(sides, call),
    },
    {
      // The kernel takes it for no change, and ignores the times in the reply.
      name: "truncate(2) to the same size leaves the times alone",
      when: (call, { subject }) => call.kind === "truncate" && call.size === subject.size,
      afterwards: (sides, { call, result }) => result === 0 && touch(sides, call),
    },
  ],
  // The kernel stamps files from its coarse clock, and not at all for chattr.
  excuses: (field, { kind, cached }) =>
    field.endsWith("Moved") ||
    // st_blocks lags too, and a write does not make the kernel ask for it again.
    (field === "blocks" && kind === "file" && cached),
  // ENOSPC comes at fsync or close, so a full mount cannot be compared.
  defersWrites: true,
};

const modeOf = ({ subject }) => bits(subject.mode ?? "0");
const isChown = ({ kind }) => kind.endsWith("chown");
const truncates = ({ kind, flags }) => /truncate|O_TRUNC/.test(`${kind} ${flags}`);
const changesContents = (call) => truncates(call) || /^(pwrite|fallocate|punchHole|copyFileRange)$/.test(call.kind);
const hasIdleSetGroupId = (facts) => (modeOf(facts) & 0o2010) === 0o2000 && facts.subject.kind !== "directory";

/** FUSE sends no groups or capabilities, and /proc does not show a caller in another PID namespace. */
const UNSEEN_CALLERS = [
  {
    // It arrives as the same message with which the kernel strips set-id bits before a write.
    name: "chown(-1, -1) of an immutable set-id file is refused",
    when: (call, facts) => isEmptyChown(call) && modeOf(facts) & SET_ID && facts.subject.attributes & IMMUTABLE,
    endsWith: { memfsd: ["EPERM"] },
  },
  {
    name: "set-group-ID without group execute survives a chown, and a change that also clears set-user-ID",
    when: (call, facts) =>
      hasIdleSetGroupId(facts) && (isChown(call) || (changesContents(call) && modeOf(facts) & 0o4000)),
    skipped: true,
  },
  {
    name: "set-group-ID survives the removal of an ACL",
    when: ({ kind, name, acl }, facts) =>
      modeOf(facts) & 0o2000 &&
      (kind === "setAccessAcl" ? acl === "" : kind === "removexattr" && name === "system.posix_acl_access"),
    skipped: true,
  },
];

/** Without `-o suid` the kernel does not say whether it wants set-id bits cleared, or for which call. */
const UNSEEN_CALLERS_WITHOUT_SUID = [
  {
    name: "a stranger's chown(-1, -1) succeeds, and clears no set-id bit",
    when: (call, facts) => isEmptyChown(call) && modeOf(facts) & SET_ID,
    endsWith: { tmpfs: ["EPERM"] },
  },
  {
    name: "set-group-ID without group execute survives a truncation",
    when: (call, facts) => hasIdleSetGroupId(facts) && truncates(call),
    skipped: true,
  },
  {
    name: "a change of contents that removes capabilities clears the set-id bits too",
    when: (call, facts) => changesContents(call) && facts.hasCapabilities && modeOf(facts) & SET_ID,
    skipped: true,
  },
];

const UNDER_AN_OVERLAY = [
  {
    // overlayfs copies the mode from the kernel's FUSE inode, which a SETXATTR does not refresh.
    name: "permissions are checked by the mode from before an ACL was set",
    when: ({ kind }) => kind === "setAccessAcl",
    skipped: true,
  },
  {
    // overlayfs has FUSE revalidate the name under which it first met the file, whichever name is asked for.
    name: "the other names of a file give ESTALE once its first is removed",
    when: ({ kind }) => /^link/.test(kind),
    skipped: true,
  },
];

const WITH_FAULTS = [
  {
    // Copies are made of writes, so that rules can fail them, and such a descriptor may still write.
    name: "copy_file_range reaches an immutable file through a descriptor from before chattr",
    when: ({ kind }, { subject }) => kind === "copyFileRange" && subject.attributes & IMMUTABLE,
    skipped: true,
  },
];

/** The rules for a place, and which fields of a node it `excuses`. */
export const allowedDifferences = ({ cache, inSidecar, inOverlay, hasSuid, hasFaults }) => {
  const mode = cache === "writeback" ? WRITEBACK : { rules: ALWAYS };
  const unseen = inSidecar ? [...UNSEEN_CALLERS, ...(hasSuid ? [] : UNSEEN_CALLERS_WITHOUT_SUID)] : [];
  const others = [...(inOverlay ? UNDER_AN_OVERLAY : []), ...(hasFaults ? WITH_FAULTS : [])];
  return { ...mode, rules: [...mode.rules, ...unseen, ...others] };
};
