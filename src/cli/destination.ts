import { realpathSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { attempt } from "../support/attempts.ts";

/** Where an absolute path leads: its symbolic links are followed as far as it exists. */
export const destinationOf = (path: string): string =>
  attempt(() => realpathSync.native(path)) ?? join(destinationOf(dirname(path)), basename(path));
