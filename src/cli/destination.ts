import { realpathSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { attempt } from "../support/attempts.ts";

/** Where an absolute path leads: its symbolic links are followed as far as it exists. */
export const destinationOf = (path: string): string =>
  attempt(() => realpathSync.native(path)) ?? join(destinationOf(dirname(path)), basename(path));

/** Where a symbolic link leads, if its path is taken from `root`. */
export const destinationOfLink = (root: string, link: { readonly path: string; readonly target: string }): string =>
  destinationOf(resolve(dirname(join(root, link.path)), link.target));
