import { sys } from "../../support/syscalls.ts";
import {
  BLOCK,
  bits,
  failed,
  getFlags,
  getXattr,
  LAST_BLOCK,
  listXattrs,
  pathOfDescriptor,
  readAt,
  readDirectory,
  readLink,
  statx,
  withOpen,
} from "./linux.ts";

/** Bytes in a form short enough to print. Anything else passes through. */
export const digest = (data) => {
  if (!Buffer.isBuffer(data)) return data;
  return data.length <= 64 ? `0x${data.toString("hex")}` : `${data.length} bytes, CRC ${Bun.hash.crc32(data)}`;
};

const HOUR = 3_600_000;

/** Two filesystems never read the clock at the same instant, so only a time that a call chose is exact. */
export const showTime = (time) => (Math.abs(Number(time) / 1e6 - Date.now()) < HOUR ? "now" : time);

export const listing = (side, path, bufferSize) => {
  const entries = withOpen(path, "O_RDONLY|O_DIRECTORY", (fd) => readDirectory(fd, bufferSize));
  if (failed(entries)) return entries;
  const directory = side.identity(statx(path, "0").ino);
  const lines = (unordered) =>
    entries
      .filter(({ name }) => side.unorderedNames.has(`${directory}/${name}`) === unordered)
      .map(({ name, ino, kind }) => `${name} ${kind} #${side.identity(ino)}`);
  return [...lines(false), ...lines(true).sort()];
};

const walk = (side, path) => {
  const node = { path, ...statx(side.pathOf(path)), xattrs: listXattrs(side.pathOf(path)) };
  if (node.kind !== "directory") return [node];
  const names = withOpen(side.pathOf(path), "O_RDONLY", readDirectory).map(({ name }) => name);
  const children = names.filter((name) => name !== "." && name !== "..").sort();
  return [node, ...children.flatMap((name) => walk(side, path === "." ? name : `${path}/${name}`))];
};

/** Every path and every open descriptor of tmpfs, with its status. Both sides are then read at these places. */
export const findNodes = (side) => [
  ...walk(side, "."),
  ...[...side.descriptors].map(([slot, { fd, flags }]) => ({ slot, flags, ...statx(pathOfDescriptor(fd), "0") })),
];

const locate = (side, { path, slot }) =>
  path === undefined
    ? { label: `slot ${slot}`, path: pathOfDescriptor(side.fd(slot)), follow: true }
    : { label: `path ${path}`, path: side.pathOf(path), follow: false };

const eachNode = (side, nodes, read) =>
  Object.fromEntries(nodes.map((node) => locate(side, node)).map((place) => [place.label, read(place)]));

const statusAt = ({ path, follow }, flags = "0") => statx(path, follow ? flags : `${flags}|AT_SYMLINK_NOFOLLOW`);

const comparable = (side, { ino, mtime, ctime, atime: _atime, attributes: _attributes, ...rest }) => ({
  identity: side.identity(ino),
  ...rest,
  mtime: showTime(mtime),
  ctime: showTime(ctime),
});

/** Makes a reader of each node's status, which also says which times have moved since its last reading. */
export const statusReader = (side) => {
  let previous = new Map();
  return (nodes) => {
    const current = new Map();
    const statuses = eachNode(side, nodes, (place) => {
      const status = statusAt(place);
      if (failed(status)) return { error: status };
      current.set(status.ino, status);
      const { mtime, ctime } = previous.get(status.ino) ?? {};
      return { ...comparable(side, status), mtimeMoved: status.mtime !== mtime, ctimeMoved: status.ctime !== ctime };
    });
    previous = current;
    return statuses;
  };
};

/** Stops before the last possible block, where tmpfs's arithmetic overflows. */
const extentsOf = (fd, size) => {
  const extents = [];
  let limit = size;
  if (limit > LAST_BLOCK) limit = LAST_BLOCK;
  for (let at = 0n; at < limit; ) {
    const start = sys.lseek(fd, at, bits("SEEK_DATA"));
    if (failed(start) || start >= limit) break;
    const hole = sys.lseek(fd, start, bits("SEEK_HOLE"));
    const end = hole > start && hole < limit ? BigInt(hole) : limit;
    extents.push([BigInt(start), end]);
    at = end;
  }
  return extents;
};

/** Whether fallocate has set blocks aside that hold no data yet. */
export const hasReservedBlocks = (path, { size, blocks }) => {
  const extents = withOpen(path, "O_RDONLY", (fd) => extentsOf(fd, size));
  const blocksOfData = extents.reduce((sum, [start, end]) => sum + Math.ceil(Number(end - start) / BLOCK), 0);
  return Number(blocks) * 512 > blocksOfData * BLOCK;
};

const EDGE = BigInt(10 * BLOCK);
const LONGEST_READ = 2 ** 24;

/** A file may be 2^63 - 1 bytes long, so this reads its data, and of its holes only those near either end. */
const contents = (fd, size) => {
  const read = ([start, end]) => digest(readAt(fd, start, Math.min(Number(end - start), LONGEST_READ)));
  const extents = extentsOf(fd, size);
  return {
    extents: extents.map(([start, end]) => `${start}-${end}`),
    data: extents.map(read),
    head: read([0n, EDGE]),
    tail: read([size > EDGE ? size - EDGE : 0n, size]),
  };
};

const xattrsAt = ({ path, follow }) => {
  const names = listXattrs(path, { follow });
  return failed(names) ? names : names.map((name) => `${name}=${digest(getXattr(path, name, { follow }))}`);
};

/** All that can be read from each node. With `uncached`, the kernel has to ask the filesystem for it. */
export const readTree = (side, nodes, { uncached }) =>
  eachNode(side, nodes, (place) => {
    const status = statusAt(place, uncached ? "AT_STATX_FORCE_SYNC" : "0");
    if (failed(status)) return { error: status };
    const common = { ...comparable(side, status), xattrs: xattrsAt(place) };
    if (status.kind === "symlink") return { ...common, target: digest(readLink(place.path)) };
    if (status.kind !== "file" && status.kind !== "directory") return common;
    const inside = withOpen(place.path, "O_RDONLY", (fd) => {
      if (uncached) sys.posix_fadvise(fd, 0, 0, bits("POSIX_FADV_DONTNEED"));
      const body = status.kind === "file" ? contents(fd, status.size) : { listing: listing(side, place.path) };
      return { flags: getFlags(fd), ...body };
    });
    return { ...common, ...(failed(inside) ? { error: inside } : inside) };
  });
