/** Finding a kernel's image and its FUSE module. */
import { readdirSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { exitWith } from "../../../scripts/support.ts";

export interface Kernel {
  readonly image: string;
  /** Empty if FUSE is built in. */
  readonly modules: ReadonlyArray<string>;
}

/** `path` is an image with FUSE built in, or a directory that holds one image and its modules. */
export const findKernel = (path: string): Kernel => {
  const status = statSync(path, { throwIfNoEntry: false });
  if (status === undefined) exitWith(`${path} does not exist.`);
  if (status.isFile()) return { image: path, modules: [] };

  const files = readdirSync(path, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name));
  const named = (pattern: RegExp): ReadonlyArray<string> => files.filter((file) => pattern.test(basename(file)));
  const images = named(/^(vmlinuz|bzImage$)/);
  const [image] = images;
  if (image === undefined || images.length > 1) {
    exitWith(`${path} must hold one kernel image, named vmlinuz* or bzImage, but holds ${images.length}.`);
  }
  return { image, modules: named(/^fuse\.ko(\.(xz|gz|zst))?$/) };
};
