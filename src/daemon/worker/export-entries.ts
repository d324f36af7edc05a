/** The entries of a filesystem as they were at one instant, however it changes while they are read. */
import type { State } from "../../fs/history/image.ts";
import type { Journal } from "../../fs/history/journal.ts";
import type { Directory, Inode } from "../../fs/inode.ts";
import { ArchiveError, quotedPath } from "../../tar/archive-error.ts";
import type { OutgoingEntry, Span } from "../../tar/entry.ts";

const spansOf = ({ data, size }: State): ReadonlyArray<Span> => {
  const spans: Array<Span> = [];
  for (let offset = data?.nextData(0n); data !== undefined && offset !== undefined && offset < size; ) {
    const end = data.nextHole(offset);
    spans.push({ offset, length: (end < size ? end : size) - offset });
    offset = data.nextData(end);
  }
  return spans;
};

const describe = (journal: Journal, path: string, inode: Inode, hardLinkTo: string | undefined): OutgoingEntry => {
  const state = journal.stateOf(inode);
  const { mode, uid, gid, modifyTime, accessTime, xattrs, flags } = state;
  if (state.data?.lost !== undefined) {
    throw new ArchiveError(
      `${quotedPath(path)} has lost data that did not fit the mount, so rewrite or delete it first`,
    );
  }
  const hasData = inode.kind === "file" && hardLinkTo === undefined;
  return {
    path,
    mode,
    uid,
    gid,
    modifyTime,
    accessTime,
    xattrs,
    flags,
    hardLinkTo,
    target: inode.kind === "symlink" ? inode.target : undefined,
    device: inode.kind === "special" ? inode.device : undefined,
    size: hasData ? state.size : 0n,
    spans: hasData ? spansOf(state) : [],
    // The file may have changed since, and then the journal has its bytes.
    read: (offset, into) => void journal.stateOf(inode).data?.read(offset, into),
  };
};

/** Each directory comes before its contents, and those come oldest first, so that a seed lists in the same order. */
export function* entriesAt(journal: Journal, root: Directory): Generator<OutgoingEntry> {
  const firstNames = new Map<Inode, string>();
  const stack: Array<readonly [string, Inode]> = [["", root]];
  for (let next = stack.pop(); next !== undefined; next = stack.pop()) {
    const [path, inode] = next;
    const hardLinkTo = firstNames.get(inode);
    if (inode.kind !== "directory" && journal.stateOf(inode).linkCount > 1) firstNames.getOrInsert(inode, path);
    yield describe(journal, path, inode, hardLinkTo);
    if (inode.kind !== "directory") continue;
    for (const { name, target } of journal.entriesOf(inode).toReversed()) {
      stack.push([path === "" ? name : `${path}/${name}`, target]);
    }
  }
}
