/** `explore --save`: the state of each finding, as an archive. */
import { accessSync, constants, mkdirSync } from "node:fs";
import { join, resolve } from "node:path";
import type { Client } from "../client/connect.ts";
import { exportToFile } from "../client/export.ts";
import type { Finding } from "../control/exploring.ts";
import { isWithin } from "../support/mount-table.ts";
import { describeError, PlainProblem } from "../support/plain-problem.ts";
import { destinationOf } from "./destination.ts";

export interface Saved {
  /** By the id of the finding. */
  readonly files: ReadonlyMap<string, string>;
  /** Why one is missing, if any is. */
  readonly problem: PlainProblem | undefined;
}

/** To be called before the search, which would be wasted if this fails. */
export const prepareToSave = (directory: string, { mount }: Client): void => {
  if (isWithin(destinationOf(resolve(directory)), mount.path)) {
    throw PlainProblem.cannot(`save to ${directory}`, "it lies in the mount itself", "Choose a directory outside it.");
  }
  try {
    mkdirSync(directory, { recursive: true });
    accessSync(directory, constants.W_OK);
  } catch (error) {
    throw PlainProblem.cannot(`save to ${directory}`, describeError(error));
  }
};

export const saveFindings = async (
  directory: string,
  client: Client,
  findings: ReadonlyArray<Finding>,
  signal: AbortSignal,
): Promise<Saved> => {
  const files = new Map<string, string>();
  let problem: PlainProblem | undefined;
  for (const { id } of findings) {
    const file = join(directory, `${id}.tar`);
    try {
      await exportToFile(client, file, { finding: id, signal });
      files.set(id, file);
    } catch (error) {
      if (signal.aborted || !(error instanceof PlainProblem)) throw error;
      problem ??= error;
    }
  }
  return { files, problem };
};

/** Nothing has been saved if the search was interrupted. */
export const savedHint = (saved: Saved | undefined, id: string): string => {
  const file = saved?.files.get(id);
  return file === undefined ? "not saved" : `saved as ${file}`;
};
