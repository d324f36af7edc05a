import type { Name } from "./entries.ts";
import type { Directory, Inode } from "./inode.ts";

/** A cookie (`d_off`) says where a listing resumes: 1 after `.`, 2 after `..`, and its position + 1 after an entry. */
const AFTER_DOT = 1;
const AFTER_DOT_DOT = 2;

/**
 * The cookie after the first position, where nothing can follow. As on tmpfs it is the highest that a 32-bit program
 * takes, so that a seek to any offset below one that has an entry finds an entry too. Other cookies skip this value.
 */
const END = 2 ** 31 - 1;

const cookieAfter = (position: number): number =>
  position === 1 ? END : position + 1 < END ? position + 1 : position + 2;

const positionOf = (cookie: number): number => (cookie === END ? 1 : cookie < END ? cookie - 1 : cookie - 2);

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
  const below = cookie > AFTER_DOT_DOT ? positionOf(cookie) : Number.POSITIVE_INFINITY;
  directory.entries.visitBelow(below, ({ name, target, position }) => visit(name, target, cookieAfter(position)));
};
