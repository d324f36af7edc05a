/** What a flag or an argument says about its values, for completion. The command checks them by itself. */
import * as Context from "effect/Context";
import { MEMFSD_TYPE, mountTable } from "../../support/mount-table.ts";
import { printable } from "../../support/text.ts";

export interface Offer {
  readonly values?: () => ReadonlyArray<string>;
  /** Several values may be joined by commas. */
  readonly isList?: boolean;
  /** What the shell completes if no value fits. */
  readonly paths?: "files" | "directories";
}

export const Offer = Context.Service<never, Offer>("memfsd/Offer");

/** It touches no mount, since one may be stuck. A path that could drive a terminal, or is not UTF-8, is left out. */
const mountpoints = (): ReadonlyArray<string> =>
  mountTable()
    .filter(({ type, path }) => type === MEMFSD_TYPE && printable(path) === path && !path.includes("\ufffd"))
    .map(({ path }) => path);

export const MOUNTS: Offer = { values: mountpoints, paths: "directories" };
