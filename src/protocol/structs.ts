/** The structs of the kernel's `fuse.h`, named as there but without the `fuse_` prefix. */
import { bits, i32, i64, since, struct, u16, u32, u53, u64, unused, type ValueOf } from "./struct.ts";

export const inHeader = struct({
  len: u32,
  opcode: u32,
  unique: u64,
  nodeid: u53,
  uid: u32,
  gid: u32,
  pid: u32,
  total_extlen: unused(4),
});
export type InHeader = ValueOf<typeof inHeader>;

export const outHeader = struct({ len: u32, error: i32, unique: u64 });

export const version = struct({ major: u32, minor: u32 });

export const initIn = struct({
  major: u32,
  minor: u32,
  max_readahead: since(6, u32),
  flags: u32,
  flags2: since(36, u32),
  unused: unused(44),
});
export type InitIn = ValueOf<typeof initIn>;

export const initOut = struct({
  major: u32,
  minor: u32,
  max_readahead: since(5, u32),
  flags: u32,
  max_background: u16,
  congestion_threshold: u16,
  max_write: u32,
  time_gran: since(23, u32),
  max_pages: u16,
  map_alignment: unused(2),
  flags2: u32,
  unused: unused(28),
});
export type InitOut = ValueOf<typeof initOut>;

export const attr = struct({
  ino: u53,
  size: u64,
  blocks: u53,
  atime: i64,
  mtime: i64,
  ctime: i64,
  atimensec: u32,
  mtimensec: u32,
  ctimensec: u32,
  mode: u32,
  nlink: u32,
  uid: u32,
  gid: u32,
  rdev: u32,
  blksize: since(9, u32),
  flags: unused(4),
});
export type Attr = ValueOf<typeof attr>;

export const attrOut = struct({ attr_valid: u53, attr_valid_nsec: unused(8), attr });
export type AttrOut = ValueOf<typeof attrOut>;

/** Node ids never repeat, so the generation is always zero. */
export const entryOut = struct({
  nodeid: u53,
  generation: u53,
  entry_valid: u53,
  attr_valid: u53,
  valid_nsec: unused(8),
  attr,
});
export type EntryOut = ValueOf<typeof entryOut>;

const sxTime = struct({ seconds: i64, nanoseconds: u32, reserved: unused(4) });

export const statxOut = struct({
  attr_valid: u53,
  attr_valid_nsec: unused(24),
  mask: u32,
  blksize: u32,
  attributes: unused(8),
  nlink: u32,
  uid: u32,
  gid: u32,
  mode: u16,
  spare0: unused(2),
  ino: u53,
  size: u64,
  blocks: u53,
  attributes_mask: unused(8),
  atime: sxTime,
  btime: sxTime,
  ctime: sxTime,
  mtime: sxTime,
  rdev_major: u32,
  rdev_minor: u32,
  dev_and_spare2: unused(120),
});
export type StatxOut = ValueOf<typeof statxOut>;

export const setattrIn = struct({
  valid: bits({
    mode: 0,
    uid: 1,
    gid: 2,
    size: 3,
    atime: 4,
    mtime: 5,
    fh: 6,
    atime_now: 7,
    mtime_now: 8,
    ctime: 10,
    kill_suidgid: 11,
  }),
  padding: unused(4),
  fh: unused(8),
  size: u64,
  lock_owner: unused(8),
  atime: i64,
  mtime: i64,
  ctime: i64,
  atimensec: u32,
  mtimensec: u32,
  ctimensec: u32,
  mode: u32,
  unused4: unused(4),
  uid: u32,
  gid: u32,
  unused5: unused(4),
});
export type SetattrIn = ValueOf<typeof setattrIn>;

export const forgetIn = struct({ nlookup: u53 });
export const batchForgetIn = struct({ count: u32, dummy: unused(4) });
export const forgetOne = struct({ nodeid: u53, nlookup: u53 });
export const interruptIn = struct({ unique: u64 });

export const mknodIn = struct({ mode: u32, rdev: u32, umask: since(12, u32), padding: unused(4) });
export const mkdirIn = struct({ mode: u32, umask: u32 });
export const createIn = struct({ flags: u32, mode: u32, umask: since(12, u32), open_flags: unused(4) });
export const linkIn = struct({ oldnodeid: u53 });
export const renameIn = struct({ newdir: u53 });
export const rename2In = struct({ newdir: u53, flags: u32, padding: unused(4) });

export const openIn = struct({ flags: u32, open_flags: unused(4) });
export const openOut = struct({
  fh: u53,
  open_flags: bits({ direct_io: 0, keep_cache: 1, cache_dir: 3 }),
  backing_id: unused(4),
});
export type OpenOut = ValueOf<typeof openOut>;

export const readIn = struct({
  fh: u53,
  offset: u64,
  size: u32,
  read_flags: bits({ lockowner: 1 }),
  lock_owner: since(9, unused(8)),
  flags: u32,
  padding: unused(4),
});
export type ReadIn = ValueOf<typeof readIn>;

export const writeIn = struct({
  fh: unused(8),
  offset: u64,
  size: u32,
  write_flags: bits({ cache: 0, kill_suidgid: 2 }),
  lock_owner: since(9, unused(8)),
  flags: u32,
  padding: unused(4),
});
export const writeOut = struct({ size: u32, padding: unused(4) });

export const fsyncIn = struct({ fh: u53, fsync_flags: bits({ fdatasync: 0 }), padding: unused(4) });
export const fallocateIn = struct({ fh: unused(8), offset: u64, length: u64, mode: u32, padding: unused(4) });
export const lseekIn = struct({ fh: unused(8), offset: i64, whence: u32, padding: unused(4) });
export const lseekOut = struct({ offset: u64 });
export const copyFileRangeIn = struct({
  fh_in: unused(8),
  off_in: u64,
  nodeid_out: u53,
  fh_out: unused(8),
  off_out: u64,
  len: u53,
  flags: unused(8),
});

/** The name follows, padded to eight bytes. */
export const dirent = struct({ ino: u53, off: u53, namelen: u32, type: u32 });

export const statfsOut = struct({
  blocks: u53,
  bfree: u53,
  bavail: u53,
  files: u53,
  ffree: u53,
  bsize: u32,
  namelen: u32,
  frsize: since(4, u32),
  spare: unused(28),
});

export const setxattrIn = struct({ size: u32, flags: u32 });
/** Follows `setxattrIn` if SETXATTR_EXT was negotiated. */
export const setxattrInExtension = struct({ setxattr_flags: bits({ acl_kill_sgid: 0 }), padding: unused(4) });
/** Both `getxattr_in` and `getxattr_out`. */
export const xattrSize = struct({ size: u32, padding: unused(4) });

export const ioctlIn = struct({
  fh: unused(8),
  flags: unused(4),
  cmd: u32,
  arg: unused(8),
  in_size: u32,
  out_size: u32,
});
export const ioctlOut = struct({ result_flags_and_iovs: unused(16) });

export const notifyInvalInodeOut = struct({ ino: u53, off: i64, len: i64 });
/** The name follows, with a NUL. */
export const notifyDeleteOut = struct({ parent: u53, child: u53, namelen: u32, padding: unused(4) });
export const notifyInvalEntryOut = struct({ parent: u53, namelen: u32, flags: u32 });
