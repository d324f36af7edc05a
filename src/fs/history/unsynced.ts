import { BLOCK_SIZE } from "../../store/block-store.ts";
import { decodePath } from "../../support/text.ts";
import { pathIn, pathsOf } from "../paths.ts";
import type { Durability } from "./durability.ts";
import { hasSameAttributes, hasSameContents } from "./image.ts";

const MOST_LISTED = 1000;

type Part = "name" | "data" | "attributes";

export interface Unsynced {
  readonly count: number;
  /** The blocks that have been written since their file was last synced. */
  readonly bytes: number;
  /** The first of them. */
  readonly items: ReadonlyArray<{ readonly path: string; readonly what: Part }>;
}

/** What a power cut would take now. */
export const unsyncedIn = ({ states, names }: Durability): Unsynced => {
  const items: Array<Unsynced["items"][number]> = [];
  let [count, blocks] = [0, 0];
  const add = (what: Part, path: () => string): void => {
    if (++count <= MOST_LISTED) items.push({ path: decodePath(path()) || ".", what });
  };
  for (const [parent, bindings] of names) {
    for (const [name, binding] of parent.linkCount > 0 ? bindings : []) {
      if (binding?.target !== parent.entries.get(name)) add("name", () => pathIn(parent, name));
    }
  }
  for (const [inode, durable] of states) {
    if (durable === null || inode.linkCount === 0) continue;
    const path = (): string => pathsOf(inode)[0] ?? "";
    if (inode.kind === "file" && !hasSameContents(inode, durable)) {
      for (const { start, end } of inode.data?.writtenSince(durable.data) ?? []) blocks += end - start;
      add("data", path);
    } else if (!hasSameAttributes(inode, durable)) add("attributes", path);
  }
  return { count, bytes: blocks * BLOCK_SIZE, items };
};
