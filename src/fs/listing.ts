import type { Name } from "./entries.ts";
import type { Directory, Inode } from "./inode.ts";

/** A cookie (`d_off`) says where a listing resumes: 1 after `.`, 2 after `..`, and its position + 2 after an entry. */
const AFTER_DOT = 1;
const AFTER_DOT_DOT = 2;

/**
 * getdents(2): visits what follows `cookie` until `visit` returns false. Cookie 0 is the start.
 * Each entry comes with the cookie that resumes after it, which stays valid while entries come and go.
 */
export const list = (
  directory: Directory,
  cookie: number,
  visit: (name: Name, inode: Inode, next: number) => boolean,
): void => {
  if (cookie < AFTER_DOT && !visit(".", directory, AFTER_DOT)) return;
  if (cookie < AFTER_DOT_DOT && !visit("..", directory.parent, AFTER_DOT_DOT)) return;
  const below = cookie > AFTER_DOT_DOT ? cookie - AFTER_DOT_DOT : Number.POSITIVE_INFINITY;
  directory.entries.visitBelow(below, ({ name, target, position }) => visit(name, target, position + AFTER_DOT_DOT));
};
