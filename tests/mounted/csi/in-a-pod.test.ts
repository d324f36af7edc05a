/** What the commands say in a pod that has a volume of the driver. */
import { expect, test } from "bun:test";
import { writeFileSync } from "node:fs";
import { readLinkIfPresent } from "../../../src/support/proc.ts";
import { runCommand } from "../../support/cli.ts";
import { kill, startNode } from "../../support/kubelet.ts";
import { until } from "../../support/mounts.ts";
import { needs } from "../../support/requirements.ts";

needs("root", "fuse", "setpriv").describe("in a pod", () => {
  test("doctor tells how the volume is, and advises no privileges", async () => {
    await using node = await startNode();
    const volume = node.volume("a");
    await volume.publish();
    const expectDoctor = async (expected, text) => {
      const { status, stdout } = await runCommand(volume.asPod("doctor"));
      expect([status, stdout]).toEqual([expected, expect.stringContaining(text)]);
      expect(stdout).not.toMatch(/SYS_ADMIN|--device/);
    };
    await expectDoctor(1, "nothing is mounted");
    const sidecar = await volume.startSidecar();
    await expectDoctor(0, "is being served");
    sidecar.kill("SIGSTOP");
    await expectDoctor(1, "does not answer");
    await kill(sidecar);
    await expectDoctor(1, "has died");
  });

  test("canMount is false, though the volume is served", async () => {
    await using node = await startNode();
    const volume = node.volume("a");
    await volume.publish();
    await volume.startSidecar();
    const script = 'console.log((await import("memfsd/test")).canMount())';
    const command = ["setpriv", "--bounding-set=-sys_admin", process.execPath, "--eval", script];
    expect((await runCommand(command, { cwd: import.meta.dir })).stdout).toBe("false\n");
  });

  test("a sidecar in a user namespace refuses, and names hostUsers", async () => {
    await using node = await startNode();
    const volume = node.volume("a");
    await volume.publish();
    const { pid } = node.spawn(["unshare", "--user", "sleep", "infinity"]);
    const namespaceOf = (process) => readLinkIfPresent(`/proc/${process}/ns/user`);
    await until("it has a namespace", () => namespaceOf(pid) !== namespaceOf("self"));
    for (const map of ["uid_map", "gid_map"]) writeFileSync(`/proc/${pid}/${map}`, "0 100000 65536");
    const sidecar = [node.binary, "mount", volume.scratch, "--csi"];
    expect(await runCommand(["nsenter", "--user", `--target=${pid}`, ...sidecar])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("Remove hostUsers: false"),
    });
  });
});
