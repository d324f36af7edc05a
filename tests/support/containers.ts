/** Building the Dockerfile and running containers, with no engine and no image registry. */
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { gatherBun, gatherDebian } from "./base-images.ts";
import { runCommand } from "./cli.ts";
import { mountTmpfs } from "./mounts.ts";

export const CONTAINER_TOOLS = ["apt-get", "buildah", "dpkg-query", "podman", "runc"];

export const DEBIAN_IMAGE = "localhost/debian";
export const MEMFSD_IMAGE = "localhost/memfsd";
const BUN_IMAGE = "localhost/bun";

const CHECKOUT = join(import.meta.dir, "../..");

/** Returns what a command printed, or throws. It has the time that building an image may take. */
const step = async (command, env = process.env) => {
  const { status, stdout, stderr } = await runCommand(command, { env, timeout: 240_000 });
  if (status !== 0) throw new Error(`${command.join(" ")} exited with ${status}: ${stdout}${stderr}`);
  return stdout.trim();
};

/**
 * Buildah and Podman on a store of their own. It is a tmpfs, since the vfs driver copies a whole image for each
 * container. Disposing removes every container, and the store.
 */
export const openEngine = async () => {
  const store = await mountTmpfs("size=4G,mode=700");
  const within = (name) => join(store.path, name);
  const env = { ...process.env, TMPDIR: store.path };
  const storage = ["--root", within("root"), "--runroot", within("run"), "--storage-driver", "vfs"];
  const runtime = ["--runtime", "runc", "--cgroup-manager", "cgroupfs", "--events-backend", "none"];
  const command = ["podman", ...storage, ...runtime, "--tmpdir", within("podman")];
  const buildah = (...args) => step(["buildah", ...storage, ...args], env);
  const podman = (...args) => step([...command, ...args], env);

  const makeImage = async (name, base, files, ...variables) => {
    const draft = await buildah("from", "--pull-never", base);
    await buildah("add", draft, files, "/");
    const path = "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
    await buildah("config", ...[path, ...variables].map((variable) => `--env=${variable}`), draft);
    await buildah("commit", "--rm", draft, name);
  };

  return {
    podman,

    /** Makes stand-ins for the two base images, and builds the real Dockerfile on them. */
    async build() {
      await makeImage(DEBIAN_IMAGE, "scratch", gatherDebian(within("debian")));
      await makeImage(BUN_IMAGE, DEBIAN_IMAGE, gatherBun(within("bun")), "NODE_EXTRA_CA_CERTS=/certificates.pem");
      const bases = [`--build-arg=BUILD_IMAGE=${BUN_IMAGE}`, `--build-arg=RUNTIME_IMAGE=${DEBIAN_IMAGE}`];
      // Only Docker's format has a place for HEALTHCHECK.
      await buildah(
        "bud",
        "--isolation=chroot",
        "--format=docker",
        "--pull-never",
        ...bases,
        "-t",
        MEMFSD_IMAGE,
        CHECKOUT,
      );
    },

    /** Starts a container with no network. Disposing removes it. */
    async start(...args) {
      // Podman's default limits are above what a root without CAP_SYS_RESOURCE may set.
      const limits = ["--ulimit=nofile=1024:1024", "--ulimit=nproc=1024:1024"];
      const id = await podman("run", "--detach", "--pull=never", "--network=none", ...limits, ...args);
      return {
        id,
        exec: (...program) => runCommand([...command, "exec", id, ...program], { env }),
        logs: async () => (await runCommand([...command, "logs", id], { env })).stderr,
        state: async () => JSON.parse(await podman("inspect", id))[0].State,
        [Symbol.asyncDispose]: () => podman("rm", "--force", "--time=0", id),
      };
    },

    async [Symbol.asyncDispose]() {
      await using _ = store;
      await podman("rm", "--all", "--force", "--time=0");
    },
  };
};

/** The limit of a process's cgroup, the most memory that it has held, and how many processes it has lost to OOM kills. */
export const cgroupMemoryOf = (pid) => {
  const membership = readFileSync(`/proc/${pid}/cgroup`, "utf8");
  const v1 = /^\d+:memory:(.*)$/m.exec(membership)?.[1];
  const [group, ...files] =
    v1 === undefined
      ? [/^0::(.*)$/m.exec(membership)?.[1], "max", "peak", "events"]
      : [`memory${v1}`, "limit_in_bytes", "max_usage_in_bytes", "oom_control"];
  const [limit, peak, events] = files
    .map((file) => join("/sys/fs/cgroup", group, `memory.${file}`))
    .map((path) => (existsSync(path) ? readFileSync(path, "utf8") : undefined));
  return { limit: Number(limit), peak: Number(peak), kills: Number(/^oom_kill (\d+)$/m.exec(events)?.[1]) };
};
