/** The ioctls that get and set inode flags. Each exists twice: with `FS_*_FL` flags, and with `struct fsxattr`. */
import { FS_APPEND_FL, FS_IMMUTABLE_FL, FS_IOC_GETFLAGS, FS_NOATIME_FL, FS_NODUMP_FL } from "../../ffi/constants.ts";

const FS_IOC_SETFLAGS = 0x40086602;
const FS_IOC_FSGETXATTR = 0x801c581f;
const FS_IOC_FSSETXATTR = 0x401c5820;

const FSXATTR_SIZE = 28;

/** Each `FS_*_FL` flag with the equivalent `FS_XFLAG_*` flag of `struct fsxattr`. */
const FLAG_PAIRS = [
  [FS_IMMUTABLE_FL, 0x08],
  [FS_APPEND_FL, 0x10],
  [FS_NOATIME_FL, 0x40],
  [FS_NODUMP_FL, 0x80],
] as const;

/**
 * What an fsxattr decodes to if it sets anything but the flags above. It is `FS_RESERVED_FL`, which is not a supported
 * flag, so the call fails with EOPNOTSUPP.
 */
const UNSUPPORTED = 0x80000000;

export interface FlagsCall {
  readonly isFsxattr: boolean;
  /** Absent when the call only reads. */
  readonly newFlags: number | undefined;
}

const toXflags = (flags: number): number =>
  FLAG_PAIRS.reduce((all, [flag, xflag]) => (flags & flag ? all | xflag : all), 0);

const fromFsxattr = (fsxattr: Buffer): number => {
  const [xflags = 0, extentSize, , projectId, cowExtentSize] = [0, 4, 8, 12, 16].map((at) => fsxattr.readUInt32LE(at));
  const flags = FLAG_PAIRS.reduce((all, [flag, xflag]) => (xflags & xflag ? all | flag : all), 0);
  return toXflags(flags) !== xflags || extentSize || projectId || cowExtentSize ? UNSUPPORTED : flags;
};

/** Decodes one of the four ioctls that get or set flags. Returns undefined for any other. */
export const decodeFlagsCall = (cmd: number, input: Uint8Array): FlagsCall | undefined => {
  const bytes = Buffer.concat([input], FSXATTR_SIZE);
  switch (cmd) {
    case FS_IOC_GETFLAGS:
    case FS_IOC_FSGETXATTR:
      return { isFsxattr: cmd === FS_IOC_FSGETXATTR, newFlags: undefined };
    case FS_IOC_SETFLAGS:
      return { isFsxattr: false, newFlags: bytes.readUInt32LE(0) };
    case FS_IOC_FSSETXATTR:
      return { isFsxattr: true, newFlags: fromFsxattr(bytes) };
    default:
      return undefined;
  }
};

/** Encodes `flags` in the form that the call asked for, cut to at most `size` bytes. */
export const encodeFlags = ({ isFsxattr }: FlagsCall, flags: number, size: number): Uint8Array => {
  const output = Buffer.alloc(FSXATTR_SIZE);
  output.writeUInt32LE(isFsxattr ? toXflags(flags) : flags);
  return output.subarray(0, size);
};
