/** Taking and restoring snapshots. What the kernel has not yet sent belongs to the tree, so both flush it first. */
import { PROBE_TIMEOUT_MS } from "../control/command.ts";
import type { ReplyOf } from "../control/schema.ts";
import { ignore, within } from "../support/attempts.ts";
import { type FileCall, withFileCalls } from "../support/file-calls.ts";
import type { Client } from "./connect.ts";

export const takeSnapshot = async (client: Client, name: string, signal?: AbortSignal): Promise<void> => {
  await client.flush();
  await client.ask("snapshot", { name }, signal);
};

/**
 * Only a lookup of its new path makes the kernel move a directory, and so correct `..` for the processes inside it.
 * The daemon cannot do that: it may not see its mount, and must never wait for it.
 */
const lookUp = async (call: FileCall, { mount }: Client, paths: ReadonlyArray<string>): Promise<void> => {
  const root = Buffer.from(`${mount.path}/`);
  for (const path of paths) await call("access", Buffer.concat([root, Buffer.from(path, "latin1")])).catch(ignore);
};

/** Runs a command that replaces the tree. */
export const replaceTree = async (client: Client, replace: () => Promise<ReplyOf<"restore">>): Promise<void> => {
  await client.flush();
  // An older daemon does not send `moved`.
  const { moved = [] } = await replace();
  // A call that a fault rule holds may have locked a directory on the way.
  if (moved.length > 0) await withFileCalls((call) => within(PROBE_TIMEOUT_MS, lookUp(call, client, moved), ignore));
};

export const restoreSnapshot = (client: Client, name: string, signal?: AbortSignal): Promise<void> =>
  replaceTree(client, () => client.ask("restore", { name }, signal));
