import { expect } from "bun:test";
import { constants } from "node:fs";
import { contents, makeDirectory, makeFile, open, readlink } from "./files.ts";
import { df, KIND_OF_TYPE, stat } from "./status.ts";
import { must, sys } from "./syscalls.ts";
import { allXattrs } from "./xattrs.ts";

export const openDirectory = (path) => open(path, constants.O_RDONLY | constants.O_DIRECTORY);

/** Reads an open directory from where it stands, lazily. `next` is what telldir(3) would give after the entry. */
export function* readEntries({ fd }, bufferSize = 32768) {
  const buffer = Buffer.alloc(bufferSize);
  while (true) {
    const length = must(sys.getdents64(fd, buffer, bufferSize));
    if (length === 0) return;
    for (let at = 0; at < length; at += buffer.readUInt16LE(at + 16)) {
      yield {
        ino: Number(buffer.readBigUInt64LE(at)),
        next: buffer.readBigInt64LE(at + 8),
        kind: KIND_OF_TYPE[buffer[at + 18]],
        name: buffer.toString("latin1", at + 19, buffer.indexOf(0, at + 19)),
      };
    }
  }
}

export const entries = (path) => {
  using directory = openDirectory(path);
  return [...readEntries(directory)];
};

export const isDots = (name) => name === "." || name === "..";

/** The sorted names in a directory, without `.` and `..`. */
export const names = (path = ".") =>
  entries(path)
    .map(({ name }) => name)
    .filter((name) => !isDots(name))
    .sort();

/** Sets up a tree, in which a string is a file and an object is a directory. */
export const plant = (tree, root = ".") => {
  for (const [name, node] of Object.entries(tree)) {
    const path = `${root}/${name}`;
    if (typeof node === "string") {
      makeFile(path, node);
    } else {
      makeDirectory(path);
      plant(node, path);
    }
  }
};

const mapChildren = (path, describe) =>
  Object.fromEntries(names(path).map((name) => [name, describe(`${path}/${name}`)]));

/** A tree in the form that `plant` takes. */
export const tree = (path = ".") => (stat(path).kind === "directory" ? mapChildren(path, tree) : contents(path));

/** All that can be seen of a tree, but for access times, which looking changes. */
export const inspect = (path) => {
  const { atime: _, ...status } = stat(path);
  const readers = { file: contents, symlink: readlink, directory: () => mapChildren(path, inspect) };
  return { ...status, xattrs: allXattrs(path), holds: readers[status.kind]?.(path) };
};

/** Makes a call that should fail and returns its errno. Throws if the current directory's tree or `df` changed. */
export const refusal = (call) => {
  const before = { tree: inspect("."), df: df() };
  const result = call();
  if (typeof result === "string") expect({ tree: inspect("."), df: df() }).toEqual(before);
  return result;
};

/** The same with inode numbers counted in order of appearance: a restore renews them, and keeps which are equal. */
export const unnumbered = (value, numbers = new Map()) => {
  if (typeof value !== "object" || value === null) return value;
  const convert = ([key, each]) => [
    key,
    key === "ino" ? numbers.getOrInsert(each, numbers.size) : unnumbered(each, numbers),
  ];
  return Object.fromEntries(Object.entries(value).map(convert));
};
