/** Between the trees that tests write and the entries of an archive, in which form they reach and leave the daemon. */

import { isUtf8 } from "node:buffer";
import type { Timestamp } from "../../ffi/clock.ts";
import * as C from "../../ffi/constants.ts";
import type { IncomingEntry, OutgoingEntry } from "../archive/entry.ts";
import type { Owner } from "../fs/caller.ts";
import { packDevice, unpackDevice } from "../fs/device-number.ts";
import { Problem } from "../problem.ts";
import { decodePath, encodePath, formatBytes } from "../text.ts";
import type { Tree, TreeNode, TreeOptions } from "./api.d.ts";

type Described = Exclude<TreeNode, string | Uint8Array>;

/** Each type, with the mode that it has unless one is given. */
const MODES: ReadonlyMap<NonNullable<Described["type"]>, number> = new Map([
  ["file", C.S_IFREG | 0o644],
  ["directory", C.S_IFDIR | 0o755],
  ["symlink", C.S_IFLNK | 0o777],
  ["fifo", C.S_IFIFO | 0o644],
  ["socket", C.S_IFSOCK | 0o644],
  ["character device", C.S_IFCHR | 0o644],
  ["block device", C.S_IFBLK | 0o644],
]);

/** A file in a tree is one string or buffer. */
const LARGEST_FILE = 2 ** 30;

const isContent = (value: unknown): value is string | Uint8Array =>
  typeof value === "string" || value instanceof Uint8Array;

const timestampOf = (milliseconds: number): Timestamp => {
  const seconds = Math.floor(milliseconds / 1000);
  return { seconds: BigInt(seconds), nanoseconds: Math.floor((milliseconds - seconds * 1000) * 1e6) };
};

const entryOf = (path: string, given: TreeNode, owner: Owner, now: number): OutgoingEntry => {
  const invalid = (expected: string): Problem =>
    new Problem({ message: `invalid files["${path}"]: expected ${expected}.` });
  const node: Described = isContent(given) ? { content: given } : (given ?? {});
  const standardMode = MODES.get(node.type ?? "file");
  if (standardMode === undefined) throw invalid(`one of the types ${[...MODES.keys()].join(", ")}`);
  if ((node.type ?? "file") === "file" && !("content" in node && isContent(node.content))) {
    throw invalid('text, bytes, or an object with `content` or a `type`. For a nested file, write "a/b"');
  }
  if (node.type === "symlink" && !node.target) throw invalid("a `target`");
  if (path.includes("\0") || path.split("/").includes("..")) throw invalid("a path that stays within the mount");
  const { mode = standardMode & 0o7777, mtime = now, atime = mtime } = node;
  if (mode !== (mode & 0o7777)) throw invalid("a mode from 0 to 0o7777");
  if (!Number.isFinite(Number(mtime) + Number(atime))) throw invalid("times that are Dates or numbers");

  const content = "content" in node ? Buffer.from(node.content) : Buffer.alloc(0);
  return {
    ...owner,
    path: encodePath(
      path
        .split("/")
        .filter((name) => name !== "" && name !== ".")
        .join("/"),
    ),
    mode: (standardMode & C.S_IFMT) | mode,
    modifyTime: timestampOf(Number(mtime)),
    accessTime: timestampOf(Number(atime)),
    target: node.type === "symlink" ? encodePath(node.target) : undefined,
    device: "major" in node ? packDevice(node.major, node.minor) : undefined,
    size: BigInt(content.length),
    spans: [{ offset: 0n, length: BigInt(content.length) }],
    read: (offset, into) => void content.copy(into, 0, Number(offset)),
  };
};

/** Throws a Problem for a tree that is not well formed. */
export const entriesOf = (files: Tree, owner: Owner): ReadonlyArray<OutgoingEntry> => {
  const now = Date.now();
  return Object.entries(files).map(([path, node]) => entryOf(path, node, owner, now));
};

/** Text where the bytes are UTF-8 without NUL, so that a failed `toEqual` shows a readable difference. */
const contentOf = async ({ path, size, pieces }: IncomingEntry): Promise<string | Uint8Array> => {
  if (size > LARGEST_FILE) {
    throw new Problem({ message: `${decodePath(path)} passes the ${formatBytes(LARGEST_FILE)} that a tree can show.` });
  }
  const content = new Uint8Array(Number(size));
  for await (const { offset, bytes } of pieces) content.set(bytes, Number(offset));
  return isUtf8(content) && !content.includes(0) ? Buffer.from(content.buffer).toString() : content;
};

const nodeOf = async (entry: IncomingEntry, { modes, times }: TreeOptions): Promise<TreeNode> => {
  const [type = "file", standardMode] =
    MODES.entries().find(([, mode]) => ((mode ^ entry.mode) & C.S_IFMT) === 0) ?? [];
  const { seconds, nanoseconds } = entry.modifyTime;
  const shown = {
    ...(modes && entry.mode !== standardMode && { mode: entry.mode & 0o7777 }),
    ...(times && { mtime: new Date(Number(seconds) * 1000 + Math.floor(nanoseconds / 1e6)) }),
  };
  switch (type) {
    case "file":
      return Object.keys(shown).length === 0 ? contentOf(entry) : { content: await contentOf(entry), ...shown };
    case "symlink":
      return { type, target: decodePath(entry.target ?? ""), ...shown };
    case "character device":
    case "block device":
      return { type, ...unpackDevice(entry.device ?? 0), ...shown };
    default:
      return { type, ...shown };
  }
};

export const treeOf = async (entries: AsyncIterable<IncomingEntry>, options: TreeOptions): Promise<Tree> => {
  const nodes = new Map<string, TreeNode>();
  const parents = new Set<string>();
  for await (const entry of entries) {
    if (entry.path === "") continue;
    parents.add(entry.path.slice(0, Math.max(0, entry.path.lastIndexOf("/"))));
    nodes.set(entry.path, nodes.get(entry.hardLinkTo ?? "") ?? (await nodeOf(entry, options)));
  }
  const isImplied = (path: string, node: TreeNode): boolean => parents.has(path) && Object.keys(node).length === 1;
  return Object.fromEntries(
    [...nodes]
      .filter(([path, node]) => !isImplied(path, node))
      .sort(([a], [b]) => (a < b ? -1 : 1))
      .map(([path, node]) => [decodePath(path), node]),
  );
};
