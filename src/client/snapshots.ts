/** Taking and restoring snapshots. What the kernel has not yet sent belongs to the tree, so both flush it first. */
import type { Client } from "./connect.ts";

export const takeSnapshot = async (client: Client, name: string, signal?: AbortSignal): Promise<void> => {
  await client.flush();
  await client.ask("snapshot", { name }, signal);
};

export const restoreSnapshot = async (client: Client, name: string, signal?: AbortSignal): Promise<void> => {
  await client.flush();
  await client.ask("restore", { name }, signal);
};
