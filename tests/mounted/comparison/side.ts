import { chmodSync, mkdirSync } from "node:fs";
import { sys } from "../../support/syscalls.ts";
import { bytes, failed, readDirectory, setFlags, statx, withOpen } from "./linux.ts";

const remove = (path) => {
  const { kind } = statx(path);
  if (kind === "file" || kind === "directory") withOpen(path, "O_RDONLY", (fd) => setFlags(fd, 0));
  if (kind !== "directory") return sys.unlink(bytes(path));
  const entries = withOpen(path, "O_RDONLY", readDirectory);
  if (failed(entries)) return entries;
  for (const { name } of entries) if (name !== "." && name !== "..") remove(`${path}/${name}`);
  return sys.rmdir(bytes(path));
};

/** One filesystem during one sequence of calls: a fresh top directory, and the descriptors that are open in it. */
export class Side {
  descriptors = new Map();
  /** Entries whose place in a listing is not compared, each as its directory's identity, a slash and its name. */
  unorderedNames = new Set();
  /** The inode numbers of the files that fallocate has been called on. */
  fallocated = new Set();
  #identities = new Map();

  constructor(mountpoint) {
    this.mountpoint = mountpoint;
    this.top = `${mountpoint}/top`;
    mkdirSync(this.top);
    chmodSync(this.top, 0o777);
  }

  pathOf(path) {
    return path === "." ? this.top : `${this.top}/${path}`;
  }

  bytesOf(path) {
    return bytes(this.pathOf(path));
  }

  fd(slot) {
    return this.descriptors.get(slot)?.fd ?? -1;
  }

  keep(slot, fd, flags) {
    this.close(slot);
    this.descriptors.set(slot, { fd, flags });
  }

  close(slot) {
    const result = sys.close(this.fd(slot));
    this.descriptors.delete(slot);
    return result;
  }

  flush() {
    for (const { fd } of this.descriptors.values()) sys.fsync(fd);
  }

  /** Inode numbers in order of first sight, which is the same on both sides if the same names share inodes. */
  identity(ino) {
    if (!this.#identities.has(ino)) this.#identities.set(ino, this.#identities.size);
    return this.#identities.get(ino);
  }

  /** Closes and removes everything. Gives 0, or the errno that kept the top directory from going. */
  clear() {
    for (const slot of this.descriptors.keys()) this.close(slot);
    return remove(this.top);
  }
}
