/** A quick walk through the original, which reads no data: how large it is, and what a copy cannot keep apart. */
import { closeSync, lstatSync, openSync, readdirSync, readlinkSync, type Stats } from "node:fs";
import { setImmediate } from "node:timers/promises";
import { S_ISGID, S_ISUID } from "../../../ffi/constants.ts";
import { describeError } from "../../support/plain-problem.ts";
import { decodePath, encodePath, formatBytes, formatCount } from "../../support/text.ts";
import { cannotCopy } from "./original.ts";

export interface Amount {
  readonly bytes: number;
  readonly files: number;
}

/** Paths are relative to the original. */
export interface Survey extends Amount {
  readonly links: ReadonlyArray<{ readonly path: string; readonly target: string }>;
  /** Files with a hard link that is not in the original. */
  readonly linkedOutside: ReadonlyArray<string>;
  readonly ofOtherUsers: ReadonlyArray<string>;
  readonly sockets: ReadonlyArray<string>;
  readonly devices: ReadonlyArray<string>;
  readonly hasSetId: boolean;
}

export const BLOCK_BYTES = 4096;
const SECTOR_BYTES = 512;
const READABLE_BY_ALL = 0o444;

/** After this many files, signals and the terminal get a turn. */
const FILES_PER_TURN = 2000;

/** Holes take no memory. */
const bytesOf = ({ size, blocks }: Stats): number =>
  Math.ceil(Math.min(size, blocks * SECTOR_BYTES) / BLOCK_BYTES) * BLOCK_BYTES;

class Tally implements Survey {
  bytes = 0;
  files = 0;
  hasSetId = false;
  readonly links: Array<Survey["links"][number]> = [];
  readonly ofOtherUsers: Array<string> = [];
  readonly sockets: Array<string> = [];
  readonly devices: Array<string> = [];
  readonly #hardLinked = new Map<string, { readonly path: string; unseen: number }>();

  get linkedOutside(): ReadonlyArray<string> {
    return [...this.#hardLinked.values()].filter(({ unseen }) => unseen > 0).map(({ path }) => path);
  }

  /** Returns the names in it, if it is a directory. */
  add(path: string, location: Buffer): ReadonlyArray<string> {
    const stats = lstatSync(location);
    this.files++;
    if (stats.uid !== process.geteuid?.()) this.ofOtherUsers.push(path || ".");
    if (stats.isDirectory()) return readdirSync(location, "latin1").map(decodePath);
    if (stats.isFile()) this.#addFile(path, location, stats);
    if (stats.isSymbolicLink()) {
      this.links.push({ path, target: decodePath(readlinkSync(location, "buffer").toString("latin1")) });
    }
    if (stats.isSocket()) this.sockets.push(path);
    if (stats.isBlockDevice() || stats.isCharacterDevice()) this.devices.push(path);
    return [];
  }

  #addFile(path: string, location: Buffer, stats: Stats): void {
    if ((stats.mode & READABLE_BY_ALL) !== READABLE_BY_ALL) closeSync(openSync(location, "r"));
    if (stats.mode & (S_ISUID | S_ISGID)) this.hasSetId = true;
    if (stats.nlink > 1) {
      const file = this.#hardLinked.getOrInsert(`${stats.dev}:${stats.ino}`, { path, unseen: stats.nlink });
      file.unseen--;
      if (file.path !== path) return;
    }
    this.bytes += bytesOf(stats);
  }
}

const excessOf = (found: Amount, most: Amount): string | undefined => {
  if (found.bytes > most.bytes) return formatBytes(most.bytes);
  return found.files > most.files ? `${formatCount(most.files)} files` : undefined;
};

/** Throws as soon as it has found more than `most`, or something that it may not read. */
export const survey = async (directory: string, most: Amount, onTurn: (sofar: Amount) => void): Promise<Survey> => {
  const tally = new Tally();
  const waiting = [""];
  for (let path = waiting.pop(); path !== undefined; path = waiting.pop()) {
    try {
      const names = tally.add(path, Buffer.from(encodePath(`${directory}/${path}`), "latin1"));
      for (const name of names) waiting.push(path === "" ? name : `${path}/${name}`);
    } catch (error) {
      const hasGone = (error as NodeJS.ErrnoException).code === "ENOENT";
      if (!hasGone) throw cannotCopy(directory, `${path || "it"} cannot be read (${describeError(error)})`);
    }
    const excess = excessOf(tally, most);
    if (excess !== undefined) {
      throw cannotCopy(directory, `it holds more than ${excess}, which is too large for the memory that is free`);
    }
    if (tally.files % FILES_PER_TURN > 0) continue;
    await setImmediate();
    onTurn(tally);
  }
  return tally;
};
