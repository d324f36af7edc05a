import { BLOCK_SIZE } from "../../store/block-store.ts";
import { decodePath } from "../../support/text.ts";
import { firstPathOf, pathIn } from "../paths.ts";
import type { Durability } from "./durability.ts";
import { hasSameAttributes, hasSameContents } from "./image.ts";

const MAX_LISTED = 1000;

type Part = "name" | "data" | "attributes";

export interface Unsynced {
  /** How many changes are not durable. Each name counts once, and so does each inode. */
  readonly count: number;
  /** The total size of the blocks that have been written since their file was last synced. */
  readonly bytes: number;
  /** The first `MAX_LISTED` of those changes. */
  readonly items: ReadonlyArray<{ readonly path: string; readonly what: Part }>;
}

/** What a power cut would lose now. */
export const unsyncedIn = ({ states, names }: Durability): Unsynced => {
  const items: Array<Unsynced["items"][number]> = [];
  let count = 0;
  let blocks = 0;
  const add = (what: Part, path: () => string): void => {
    if (++count <= MAX_LISTED) items.push({ path: decodePath(path()) || ".", what });
  };
  for (const [parent, bindings] of names) {
    for (const [name, binding] of parent.linkCount > 0 ? bindings : []) {
      if (binding?.target !== parent.entries.get(name)) add("name", () => pathIn(parent, name));
    }
  }
  for (const [inode, durable] of states) {
    if (durable === null || inode.linkCount === 0) continue;
    const path = (): string => firstPathOf(inode) ?? "";
    if (inode.kind === "file" && !hasSameContents(inode, durable)) {
      for (const { start, end } of inode.data?.writtenSince(durable.data) ?? []) blocks += end - start;
      add("data", path);
    } else if (!hasSameAttributes(inode, durable)) add("attributes", path);
  }
  return { count, bytes: blocks * BLOCK_SIZE, items };
};
