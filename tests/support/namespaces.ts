/** The places where containers put a daemon and its callers. */
import { mkdirSync, readlinkSync, writeFileSync } from "node:fs";
import { run } from "./commands.ts";
import { BINARY, mountMemfsd, until } from "./mounts.ts";

/** Mounts with the daemon in a PID namespace of its own, as in a sidecar. It sees none of our threads. */
export const mountInSidecar = async (flags) => {
  const mounted = await mountMemfsd(flags, { command: ["unshare", "--pid", "--fork", "--kill-child", BINARY] });
  return {
    ...mounted,
    async [Symbol.asyncDispose]() {
      // unshare(1) passes no signal on.
      run(["umount", "--lazy", mounted.path]);
      await mounted.daemon.exited;
      await mounted[Symbol.asyncDispose]();
    },
  };
};

/** Makes a user namespace with the given uid_map and gid_map. `enter` goes before a command, to run it as root there. */
export const userNamespace = async (map) => {
  const holder = Bun.spawn(["unshare", "--user", "cat"], { stdin: "pipe" });
  const path = `/proc/${holder.pid}/ns/user`;
  await until("the namespace exists", () => readlinkSync(path) !== readlinkSync("/proc/self/ns/user"));
  for (const file of ["uid_map", "gid_map"]) writeFileSync(`/proc/${holder.pid}/${file}`, map);
  return { path, enter: ["nsenter", `--user=${path}`], [Symbol.dispose]: () => holder.kill() };
};

/** Mounts an overlay whose layers are in `directory`. What is in its `lower` beforehand shows through. */
export const mountOverlay = (directory) => {
  const [lower, upper, work, path] = ["lower", "upper", "work", "merged"].map((name) => `${directory}/${name}`);
  for (const layer of [lower, upper, work, path]) mkdirSync(layer, { recursive: true });
  run(["mount", "-t", "overlay", "-o", `nodev,lowerdir=${lower},upperdir=${upper},workdir=${work}`, "overlay", path]);
  return { path, [Symbol.dispose]: () => void run(["umount", "--lazy", path]) };
};
