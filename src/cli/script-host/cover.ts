/**
 * Putting a copy over the real files, in a host. The host makes a mount namespace for that, which only it and its scripts
 * are in. Nobody unmounts there, so the copy stays, alive or dead, until the last of them has gone.
 */
import { O_PATH } from "../../../ffi/constants.ts";
import { check } from "../../../ffi/errno.ts";
import { close, open } from "../../../ffi/io.ts";
import { bindMount, enterPrivateMounts, limitBoundingSet, setCapabilities } from "../../../ffi/namespaces.ts";
import { mountIdOf } from "../../support/locate.ts";
import type { Cover, Privileges } from "./messages.ts";

/** This asks nothing of the filesystem that is mounted there. */
const mountIdAt = (path: string): number | undefined => {
  const fd = open(path, O_PATH);
  if (fd < 0) return undefined;
  const id = mountIdOf(fd);
  close(fd);
  return id;
};

/**
 * Throws on failure. Returns a function that names a path which no longer leads to the copy, as when someone outside has
 * put another directory there.
 */
export const putCovers = (covers: ReadonlyArray<Cover>): (() => string | undefined) => {
  check("cannot make a mount namespace", enterPrivateMounts());
  for (const { copy, real } of covers) check(`cannot put the copy over ${real}`, bindMount(copy, real));
  const placed = covers.map(({ real }) => ({ real, id: mountIdAt(real) }));
  return () => placed.find(({ real, id }) => mountIdAt(real) !== id)?.real;
};

/** A new user namespace gives every capability. Throws on failure. */
export const returnTo = ({ bounding, permitted }: Privileges): void => {
  check("cannot give up capabilities", limitBoundingSet(BigInt(bounding)) || setCapabilities(BigInt(permitted)));
};
