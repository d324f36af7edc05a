/** What the scripts and the long runs have in common. */

export function exitWith(message: string): never {
  console.error(message);
  process.exit(1);
}

/**
 * Starts this script again in a mount namespace of its own, so that no mount can outlive it or hang anyone else.
 * Returns true in that second run, and false if it cannot be had.
 */
export const enterMountNamespace = async (): Promise<boolean> => {
  if (process.env.IN_MOUNT_NAMESPACE === "1") return true;
  if (Bun.which("unshare") === null || !Bun.spawnSync(["unshare", "--mount", "true"]).success) return false;
  const again = Bun.spawn(["unshare", "--mount", ...process.argv], {
    env: { ...process.env, IN_MOUNT_NAMESPACE: "1" },
    stdio: ["inherit", "inherit", "inherit"],
  });
  for (const signal of ["SIGINT", "SIGTERM"] as const) process.on(signal, () => again.kill(signal));
  process.exit(await again.exited);
};
