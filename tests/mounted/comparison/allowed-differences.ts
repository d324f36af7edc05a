/*
 * Every way in which memfsd may differ from tmpfs. FUSE forces each one; any other difference is a bug.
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
 *
 * No rule excuses a difference between the trees.
 */
import { dirname } from "node:path";
import { BLOCK, bits, failed, getXattr, pathOfDescriptor, statfs, statx } from "./linux.ts";

const IMMUTABLE = bits("FS_IMMUTABLE_FL");
const APPEND_ONLY = bits("FS_APPEND_FL");
const SET_ID = 0o6000;

const isProtected = ({ attributes }) => (attributes & (IMMUTABLE | APPEND_ONLY)) !== 0;

/** What tmpfs says, before a call, about the nodes that the call involves. */
export const factsAbout = (call, tmpfs) => {
  const paths = [call.path, call.to].filter((path) => path !== undefined).map((path) => tmpfs.pathOf(path));
  const subjectPath = "slot" in call ? pathOfDescriptor(tmpfs.fd(call.slot)) : (paths[0] ?? tmpfs.top);
  const subject = statx(subjectPath, "0");
  const involved = [subject, ...paths.flatMap((path) => [statx(path), statx(dirname(path), "0")])];
  const appends = tmpfs.descriptors.get(call.slot)?.flags.includes("O_APPEND");
  const hasCapabilities = !failed(getXattr(subjectPath, "security.capability", { follow: true }));
  return {
    subject,
    involvesProtected: involved.some(isProtected),
    writesAgainstFlags:
      ["pwrite", "ftruncate", "copyFileRange"].includes(call.kind) &&
      isProtected(subject) &&
      !(call.kind === "pwrite" && appends && !(subject.attributes & IMMUTABLE)),
    hasCapabilities,
    hasPrivileges: hasCapabilities || (bits(subject.mode ?? "0") & SET_ID) !== 0,
    freeBytes: Number(statfs(tmpfs.mountpoint).bfree) * BLOCK,
  };
};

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
    name: "a failed fallocate strips privileges",
    when: (call, { hasPrivileges }) => call.kind === "fallocate" && hasPrivileges,
    endsWith: { tmpfs: ["ENOSPC", "ENOTSUP"] },
  },
  {
    name: "a refused chown(-1, -1) strips capabilities",
    when: (call, { hasCapabilities }) => call.uid === -1 && call.gid === -1 && hasCapabilities,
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

export const ALLOWED_DIFFERENCES = [
  ...UNKNOWN_FLAGS,
  ...EARLY_STRIPPING,
  {
    // The daemon first hears of the bytes when the kernel writes the pages back.
    name: "a store into a mapping is refused at msync, not by SIGBUS or mmap",
    when: (call, { subject, freeBytes }) =>
      call.kind === "mmapWrite" && (freeBytes < call.length + 2 * BLOCK || isProtected(subject)),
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
