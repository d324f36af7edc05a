/**
 * Reads a directory tree on the host. Each file is reached by a single name relative to an open directory, so no
 * symbolic link is followed even if the tree changes meanwhile, and PATH_MAX does not limit the depth.
 */

import { closeSync, constants, openSync, readdirSync, readlinkSync } from "node:fs";
import { S_IFDIR, S_IFLNK, S_IFMT, S_IFREG, SEEK_DATA, SEEK_HOLE } from "../../ffi/constants.ts";
import { describeErrno, errnos } from "../../ffi/errno.ts";
import { inodeFlags, lseek, type Status, status, xattrNames, xattrValue } from "../../ffi/inspect.ts";
import { pread } from "../../ffi/io.ts";
import { packDevice } from "../support/device-number.ts";
import { ArchiveError, quotedPath } from "../tar/archive-error.ts";
import { type IncomingEntry, NO_PIECES, type Piece, type Span } from "../tar/entry.ts";
import { MIB } from "../tar/limits.ts";

/** O_NONBLOCK keeps open(2) from blocking if a file has been replaced by a FIFO since it was examined. */
const OPEN_FLAGS = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;

const pathAt = (fd: number, name: string): string => `/proc/self/fd/${fd}/${name}`;
const bytesOf = (path: string): Buffer => Buffer.from(path, "latin1");

/**
 * Returns the result, or throws if it is a negative errno. The error has an `errno` property, like those of `node:fs`.
 */
const orThrow = <A>(result: A | number): A => {
  if (typeof result === "number") throw Object.assign(new Error(describeErrno(-result)), { errno: result });
  return result;
};

const changedError = (path: string): ArchiveError =>
  new ArchiveError(`${quotedPath(path)} changed while it was being read`);

const readError = (path: string, error: unknown): unknown => {
  const { errno } = error as NodeJS.ErrnoException;
  return errno === undefined ? error : new ArchiveError(`cannot read ${quotedPath(path)}: ${describeErrno(-errno)}`);
};

const xattrsAt = (location: string): Map<string, string> | undefined => {
  const names = xattrNames(location);
  if (names === -errnos.EOPNOTSUPP || orThrow(names).length === 0) return undefined;
  return new Map(orThrow(names).map((name) => [name, orThrow(xattrValue(location, name))]));
};

/** The chattr(1) flags. Any error means none: filesystems that lack flags do not agree on an errno. */
const flagsOf = (fd: number): number | undefined => {
  const result = inodeFlags(fd);
  return typeof result === "number" ? undefined : result.flags;
};

const spansOf = (fd: number, size: bigint): Array<Span> => {
  const spans: Array<Span> = [];
  for (let end = 0n; end < size; ) {
    const offset = lseek(fd, end, SEEK_DATA);
    if (offset === -errnos.ENXIO) break;
    const hole = typeof offset === "number" ? offset : lseek(fd, offset, SEEK_HOLE);
    // If the filesystem cannot report holes, treat the whole file as data.
    if (typeof offset === "number" || typeof hole === "number" || hole <= end) return [{ offset: 0n, length: size }];
    end = hole < size ? hole : size;
    if (end > offset) spans.push({ offset, length: end - offset });
  }
  return spans;
};

async function* piecesOf(fd: number, path: string, spans: ReadonlyArray<Span>): AsyncGenerator<Piece> {
  for (const span of spans) {
    for (let { offset } = span, end = offset + span.length; offset < end; ) {
      const bytes = Buffer.allocUnsafe(Math.min(MIB, Number(end - offset)));
      const count = pread(fd, bytes, offset);
      if (count <= 0) throw count === 0 ? changedError(path) : readError(path, { errno: count });
      yield { offset, bytes: bytes.subarray(0, count) };
      offset += BigInt(count);
    }
  }
}

const bareEntry = (path: string, { mode, uid, gid, modifyTime, accessTime }: Status): IncomingEntry => ({
  path,
  mode,
  uid,
  gid,
  modifyTime,
  accessTime,
  size: 0n,
  spans: [],
  pieces: NO_PIECES,
});

/** A directory that is being walked. `names` holds the entries still to visit, in reverse order. */
interface Level {
  readonly path: string;
  readonly identity: string;
  readonly names: Array<string>;
}

/**
 * A depth-first walk. Only the current directory is open, and its parent is reopened through `..`, so a deep tree needs
 * no more descriptors than a shallow one.
 */
class Walk {
  #fd: number;
  readonly #levels: Array<Level> = [];
  readonly #firstPathByIdentity = new Map<string, string>();

  constructor(top: string) {
    this.#fd = openSync(top, constants.O_RDONLY | constants.O_DIRECTORY);
  }

  *entries(): Generator<IncomingEntry> {
    let path = "";
    try {
      yield* this.#visit(path, ".");
      for (let level = this.#levels.at(-1); level !== undefined; level = this.#levels.at(-1)) {
        const name = level.names.pop();
        path = name === undefined ? level.path : level.path === "" ? name : `${level.path}/${name}`;
        if (name === undefined) this.#leaveDirectory(path);
        else yield* this.#visit(path, name);
      }
    } catch (error) {
      throw readError(path, error);
    } finally {
      closeSync(this.#fd);
    }
  }

  *#visit(path: string, name: string): Generator<IncomingEntry> {
    const location = pathAt(this.#fd, name);
    const found = orThrow(status(location));
    const type = found.mode & S_IFMT;
    if (type !== S_IFDIR && found.linkCount > 1) {
      const hardLinkTo = this.#firstPathByIdentity.get(found.identity);
      if (hardLinkTo !== undefined) return yield { ...bareEntry(path, found), hardLinkTo };
      this.#firstPathByIdentity.set(found.identity, path);
    }

    const entry = { ...bareEntry(path, found), xattrs: xattrsAt(location) };
    if (type === S_IFLNK)
      return yield { ...entry, target: readlinkSync(bytesOf(location), "buffer").toString("latin1") };
    // Reading flags needs an open descriptor, and opening a device can have side effects, so special files get none.
    if (type !== S_IFREG && type !== S_IFDIR) return yield { ...entry, device: packDevice(found.major, found.minor) };

    let fd = openSync(bytesOf(location), OPEN_FLAGS);
    try {
      const spans = type === S_IFREG ? spansOf(fd, found.size) : [];
      const size = type === S_IFREG ? found.size : 0n;
      yield { ...entry, flags: flagsOf(fd), size, spans, pieces: piecesOf(fd, path, spans) };
      const names = type === S_IFDIR ? readdirSync(pathAt(fd, ""), "latin1") : [];
      if (names.length === 0) return;
      this.#levels.push({ path, identity: found.identity, names: names.sort().reverse() });
      [this.#fd, fd] = [fd, this.#fd];
    } finally {
      closeSync(fd);
    }
  }

  #leaveDirectory(from: string): void {
    this.#levels.pop();
    const parent = this.#levels.at(-1);
    if (parent === undefined) return;
    const child = this.#fd;
    this.#fd = openSync(pathAt(child, ".."), OPEN_FLAGS);
    closeSync(child);
    if (orThrow(status(pathAt(this.#fd, "."))).identity !== parent.identity) throw changedError(from);
  }
}

/** Yields the root first, and each directory before its contents. */
export async function* readDirectory(top: string): AsyncGenerator<IncomingEntry> {
  yield* new Walk(top).entries();
}
