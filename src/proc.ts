/** Reading what may be missing, forbidden or gone by now, as much of /proc and /sys is. */
import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import * as Result from "effect/Result";

const attempt = <A>(read: () => A): A | undefined => Result.getOrUndefined(Result.try(read));

export const readIfPresent = (path: string): string | undefined => attempt(() => readFileSync(path, "utf8"));

export const readLinkIfPresent = (path: string): string | undefined => attempt(() => readlinkSync(path));

export const listIfPresent = (path: string): ReadonlyArray<string> => attempt(() => readdirSync(path)) ?? [];

/** The value on a line such as `CapEff:\t0000`. */
export const fieldOf = (text: string | undefined, name: string): string | undefined =>
  new RegExp(`^${name}:\t(.*)$`, "m").exec(text ?? "")?.[1];
