/** Reading what may be missing, forbidden or gone by now, as much of /proc and /sys is. */
import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { attempt } from "./attempts.ts";

export const readIfPresent = (path: string): string | undefined => attempt(() => readFileSync(path, "utf8"));

export const readLinkIfPresent = (path: string): string | undefined => attempt(() => readlinkSync(path));

export const listIfPresent = (path: string): ReadonlyArray<string> => attempt(() => readdirSync(path)) ?? [];

/** The value on a line such as `CapEff:\t0000`. */
export const fieldOf = (text: string | undefined, name: string): string | undefined =>
  new RegExp(`^${name}:\t(.*)$`, "m").exec(text ?? "")?.[1];

/** This process's arguments or environment as it was given them: bytes, one in each character. */
export const ownStrings = (file: "cmdline" | "environ"): ReadonlyArray<string> =>
  (attempt(() => readFileSync(`/proc/self/${file}`, "latin1")) ?? "").split("\0").slice(0, -1);

/** A set of capabilities or signals from such a file. A missing field is the empty set. */
export const maskOf = (status: string | undefined, field: string): bigint => BigInt(`0x${fieldOf(status, field) ?? 0}`);
