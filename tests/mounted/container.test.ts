import { afterAll, beforeAll, expect, test } from "bun:test";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { run } from "../support/commands.ts";
import { CONTAINER_TOOLS, cgroupMemoryOf, DEBIAN_IMAGE, MEMFSD_IMAGE, openEngine } from "../support/containers.ts";
import { mountsAt, mountTmpfs } from "../support/mounts.ts";
import { needs } from "../support/requirements.ts";

const MIB = 2 ** 20;
const LIMIT = 256 * MIB;
const SCRATCH = "/mnt/scratch";
const BUILD_TIMEOUT = 300_000;

const CONFINED = ["--cap-drop=ALL", "--security-opt=no-new-privileges", "--read-only"];
const MAY_MOUNT = ["--device=/dev/fuse", "--cap-add=SYS_ADMIN", "--security-opt=apparmor=unconfined"];

/** Each uses up the inodes, with names of the greatest length. */
const NAMES = "seq -f %0255.0f 1000000";
const FILLERS = {
  "empty files": `set -e; for name in $(${NAMES} | head -30000); do true > $name; done`,
  directories: `${NAMES} | xargs sh -c 'mkdir "$@" || exit 255' sh`,
};

const NO_SPACE = { stderr: expect.stringContaining("No space left on device") };

needs("root", "fuse", ...CONTAINER_TOOLS).describe("the image", () => {
  let engine: Awaited<ReturnType<typeof openEngine>>;
  beforeAll(async () => {
    engine = await openEngine();
    await engine.build();
  }, BUILD_TIMEOUT);
  afterAll(() => engine?.[Symbol.asyncDispose]());

  const statusIn = async (sidecar) => {
    const { stdout, stderr } = await sidecar.exec("memfsd", "status", SCRATCH, "--wait", "20", "--json");
    expect(stderr).toBe("");
    return JSON.parse(stdout);
  };

  /** A sidecar with the image's defaults, and an application without privileges, which share a volume as in a pod. */
  const startPod = async () => {
    await using stack = new AsyncDisposableStack();
    const volume = stack.use(await mountTmpfs("size=1M,mode=755")).path;
    run(["mount", "--make-shared", volume]);
    const memory = [`--memory=${LIMIT}`, `--memory-swap=${LIMIT}`];
    const sidecar = stack.use(
      await engine.start(...CONFINED, ...MAY_MOUNT, ...memory, `--volume=${volume}:/mnt:rshared`, MEMFSD_IMAGE),
    );
    await statusIn(sidecar);
    const application = stack.use(
      await engine.start(
        ...CONFINED,
        "--user=1000:1000",
        `--volume=${volume}:/mnt:rslave`,
        DEBIAN_IMAGE,
        "sleep",
        "infinity",
      ),
    );
    const shell = (script) => application.exec("sh", "-c", `cd ${SCRATCH} && { ${script}; }`);
    return Object.assign(stack.move(), { sidecar, application, shell, mountpoint: join(volume, "scratch") });
  };

  const isHealthy = ({ id }) =>
    engine.podman("healthcheck", "run", id).then(
      () => true,
      () => false,
    );

  test.each(Object.keys(FILLERS))(
    "as a sidecar in 256 MiB gives ENOSPC for data and %s, comes back from a kill, and leaves no mount",
    async (filler) => {
      await using pod = await startPod();
      const { sidecar, application, shell, mountpoint } = pod;
      expect((await shell("id -u; grep CapBnd /proc/self/status")).stdout).toBe("1000\nCapBnd:\t0000000000000000\n");

      expect(await shell("cat /dev/urandom > data")).toMatchObject(NO_SPACE);
      expect(await shell(FILLERS[filler])).toMatchObject(NO_SPACE);
      const { bytes, inodes } = await statusIn(sidecar);
      expect([bytes.used, inodes.used]).toEqual([bytes.allowed, inodes.allowed]);
      expect((await shell("cat data | wc -c; find . | wc -l")).stdout).toBe(`${bytes.used}\n${inodes.used}\n`);
      expect(await isHealthy(sidecar)).toBe(true);
      const { peak, ...memory } = cgroupMemoryOf((await sidecar.state()).Pid);
      expect(memory).toEqual({ limit: LIMIT, kills: 0 });
      console.log(`Full of data and ${filler}, the sidecar peaked at ${Math.ceil(peak / MIB)} MiB.`);

      await engine.podman("kill", "--signal=KILL", sidecar.id);
      await engine.podman("wait", sidecar.id);
      expect((await application.exec("ls", SCRATCH)).stderr).toContain("Transport endpoint is not connected");
      await engine.podman("start", sidecar.id);
      await statusIn(sidecar);
      expect(await shell("ls -A; echo again > file; cat file")).toEqual({ status: 0, stdout: "again\n", stderr: "" });
      expect(mountsAt(mountpoint)).toHaveLength(1);

      await engine.podman("stop", sidecar.id);
      expect((await sidecar.state()).ExitCode).toBe(0);
      expect([mountsAt(mountpoint), readdirSync(mountpoint)]).toEqual([[], []]);
      expect((await application.exec("cat", "/proc/mounts")).stdout).not.toContain(SCRATCH);
      expect((await shell("touch underneath")).stderr).toContain("Permission denied");
    },
    120_000,
  );

  test("is unhealthy once its mount is out of reach", async () => {
    await using pod = await startPod();
    run(["mount", "-t", "tmpfs", "-o", "size=1M", "tmpfs", pod.mountpoint]);
    expect(await isHealthy(pod.sidecar)).toBe(false);
  });

  test("runs the commands that need no mount, and seeds from xz and bzip2", async () => {
    const script = `memfsd list; memfsd version; memfsd help; cd /tmp; echo seeded > file
      for suffix in xz bz2; do tar -caf seed.tar.$suffix file; memfsd run --seed seed.tar.$suffix -- sh -c 'cat $TMPDIR/file'; done`;
    await using container = await engine.start(...MAY_MOUNT, "--entrypoint=sleep", MEMFSD_IMAGE, "infinity");
    expect(await container.exec("sh", "-ec", script)).toEqual({
      status: 0,
      stdout: expect.stringMatching(/SUBCOMMANDS.*\nseeded\nseeded\n$/s),
      stderr: "No memfsd mount is in sight.\n",
    });
  });

  test("lets an ordinary user mount for others, through fusermount3", async () => {
    const script = `mknod -m 666 /dev/fuse-for-all c 10 229; mount --bind /dev/fuse-for-all /dev/fuse
      setpriv --reuid nobody --regid nogroup --clear-groups memfsd run --size 1M -- grep fuse.memfsd /proc/mounts`;
    await using container = await engine.start(
      ...MAY_MOUNT,
      "--cap-add=MKNOD",
      "--entrypoint=sleep",
      MEMFSD_IMAGE,
      "infinity",
    );
    expect(await container.exec("sh", "-ec", script)).toEqual({
      status: 0,
      stdout: expect.stringMatching(/user_id=65534,.*allow_other/),
      stderr: "",
    });
  });

  test.each([
    ["--cap-add=SYS_ADMIN", "pass --device /dev/fuse"],
    ["--device=/dev/fuse", "pass --cap-add SYS_ADMIN"],
  ])("with only %s says to %s", async (flag, remedy) => {
    await using container = await engine.start(flag, MEMFSD_IMAGE);
    expect(await engine.podman("wait", container.id)).toBe("1");
    expect(await container.logs()).toContain(remedy);
  });
});
