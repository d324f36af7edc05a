import { expect, test } from "bun:test";
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { version } from "../../../package.json";
import { memfsd, runCommand } from "../../support/cli.ts";
import { capabilityOf, field, kill, MOUNT_CAPABILITY, READ_ONLY, startNode } from "../../support/kubelet.ts";
import { overfill } from "../../support/mounts.ts";
import { needs } from "../../support/requirements.ts";

const expectGone = ({ target }) => expect(readdirSync(dirname(target))).toEqual([]);

needs("root", "fuse", "setpriv").describe("the CSI driver", () => {
  test("says who it is, to CSI and to the kubelet's registration, and only to root", async () => {
    await using node = await startNode();
    for (const [method, ...reply] of [
      ["csi.v1.Identity/GetPluginInfo", field(1, "memfsd.csi"), field(2, version)],
      ["csi.v1.Identity/GetPluginCapabilities"],
      ["csi.v1.Identity/Probe", field(1, [8, 1])],
      ["csi.v1.Node/NodeGetInfo", field(1, "node-1")],
      ["csi.v1.Node/NodeGetCapabilities"],
      ["pluginregistration.Registration/NotifyRegistrationStatus"],
      [
        "pluginregistration.Registration/GetInfo",
        field(1, "CSIPlugin"),
        field(2, "memfsd.csi"),
        field(3, node.socket),
        field(4, "1.0.0"),
      ],
    ]) {
      expect(await node.call(method)).toEqual({ status: "OK", reply: Buffer.concat(reply) });
    }
    expect(statSync(node.socket).mode & 0o077).toBe(0);
    const second = await memfsd("csi", "--endpoint", `unix://${node.socket}`, "--node-id", "other");
    expect(second).toMatchObject({ status: 1, stderr: expect.stringContaining("another process is listening") });
    expect(await kill(node.driver, "SIGTERM")).toBe(0);
    expect(existsSync(node.socket)).toBe(false);
  });

  test("gives a sidecar without privileges a mount that fills, and takes commands", async () => {
    await using node = await startNode();
    const volume = node.volume("a");
    expect([await volume.publish(), await volume.publish()]).toEqual(["OK", "OK"]);
    const sidecar = await volume.startSidecar();
    expect(volume.mounts()).toEqual([expect.stringMatching(/fuse.memfsd rw,nosuid,nodev,.*user_id=1000.*allow_other/)]);
    overfill(`${volume.scratch}/file`, 2 ** 20);
    for (const [command, ...args] of [
      ["resize", "2M"],
      ["snapshot", "full"],
      ["restore", "full"],
    ]) {
      expect(await runCommand(volume.asPod(command, volume.scratch, ...args))).toMatchObject({ status: 0 });
    }
    const { stdout } = await runCommand(volume.asPod("status", volume.scratch, "--json"));
    expect(JSON.parse(stdout)).toMatchObject({ pid: sidecar.pid, bytes: { used: 2 ** 20, allowed: 2 ** 21 } });
    expect([await volume.unpublish(), await volume.unpublish()]).toEqual(["OK", "OK"]);
    await sidecar.exited;
    expectGone(volume);
  });

  test("can be killed or stopped without a pod noticing, and then replaces a killed sidecar's mount", async () => {
    await using node = await startNode();
    const volume = node.volume("a");
    await volume.publish();
    for (const signal of ["SIGKILL", "SIGTERM"]) {
      const sidecar = await volume.startSidecar();
      expect([volume.mounts().length, readdirSync(volume.scratch)]).toEqual([1, []]);
      await kill(node.driver, signal);
      writeFileSync(`${volume.scratch}/file`, "kept");
      await node.startDriver();
      expect(await volume.publish()).toBe("OK");
      expect(readFileSync(`${volume.scratch}/file`, "utf8")).toBe("kept");
      await kill(sidecar, signal);
      expect(() => writeFileSync(`${volume.scratch}/late`, "")).toThrow("ENOTCONN");
    }
    // A sidecar that starts while the driver is away waits for it.
    await kill(node.driver);
    await Promise.all([volume.startSidecar(), node.startDriver()]);
    expect(await volume.unpublish()).toBe("OK");
    expectGone(volume);
  });

  test.each(["SIGKILL", "SIGSTOP"])(
    "deletes a pod whose sidecar got %s, also after its own restart",
    async (signal) => {
      await using node = await startNode();
      const volume = node.volume("a");
      await volume.publish();
      const sidecar = await volume.startSidecar();
      sidecar.kill(signal);
      const caller = node.spawn(["touch", `${volume.scratch}/file`]);
      await kill(node.driver);
      await node.startDriver();
      expect(await volume.unpublish()).toBe("OK");
      expect(await caller.exited).toBe(1);
      expectGone(volume);
    },
  );

  test("publishes and unpublishes a hundred volumes at once, each twice", async () => {
    await using node = await startNode();
    const volumes = Array.from({ length: 100 }, (_, index) => node.volume(`volume-${index}`));
    const descriptors = () => readdirSync(`/proc/${node.driver.pid}/fd`).length;
    const before = descriptors();
    const all = async (call) => new Set(await Promise.all([...volumes, ...volumes].map(call)));
    expect(await all(({ publish }) => publish())).toEqual(new Set(["OK"]));
    await volumes[99].startSidecar();
    expect(await all(({ unpublish }) => unpublish())).toEqual(new Set(["OK"]));
    volumes.forEach(expectGone);
    expect(descriptors()).toBeLessThan(before + 10);
  });

  test("honours readonly, and no flag or attribute of the pod's", async () => {
    await using node = await startNode();
    const volume = node.volume("a");
    const capability = field(5, field(2, field(2, "suid"), field(2, "password=secret")), field(3, [8, 1]));
    const attributes = ["options", "memory", "size"].map((key) => field(8, field(1, key), field(2, "dev")));
    expect(await volume.publishAs(capability, READ_ONLY, ...attributes)).toBe("OK");
    await volume.startSidecar();
    expect(volume.mounts()).toEqual([expect.stringContaining(" ro,nosuid,nodev,")]);
    await kill(node.driver, "SIGTERM");
    const log = await node.driver.stderr.text();
    expect(log).toContain("these are ignored: mount flags, options.");
    expect(log).not.toContain("secret");
  });

  test("serves the access modes of one node, and gives readers a read-only mount", async () => {
    await using node = await startNode();
    const statuses = [];
    for (let mode = 0; mode <= 8; mode++) statuses.push(await node.volume(`v${mode}`).publishAs(capabilityOf(mode)));
    const refused = "FAILED_PRECONDITION";
    expect(statuses).toEqual(["INVALID_ARGUMENT", "OK", "OK", refused, refused, refused, "OK", "OK", refused]);
    const readers = node.volume("v2");
    await readers.startSidecar();
    expect(() => writeFileSync(`${readers.scratch}/file`, "")).toThrow("EROFS");
  });

  test("takes its socket from CSI_ENDPOINT, unless --endpoint is given", async () => {
    await using node = await startNode();
    for (const [variable, ...flags] of [[`unix://${node.socket}`], ["nonsense", "--endpoint", node.socket]]) {
      await kill(node.driver, "SIGTERM");
      await node.startDriver(["env", `CSI_ENDPOINT=${variable}`, node.binary, "csi", "--node-id", "a", ...flags]);
      expect(await node.call("csi.v1.Node/NodeGetInfo")).toEqual({ status: "OK", reply: field(1, "a") });
    }
  });

  test("answers bad input with the status that the specification names", async () => {
    await using node = await startNode();
    const { target, publish, mounts } = node.volume("a");
    await publish();
    const [id, path, free] = [field(1, "a"), field(4, target), field(4, `${node.root}/free`)];
    const other = field(1, "b");
    for (const [status, method, ...request] of [
      ["INVALID_ARGUMENT", "NodePublishVolume", free, MOUNT_CAPABILITY],
      ["INVALID_ARGUMENT", "NodePublishVolume", other, MOUNT_CAPABILITY],
      ["INVALID_ARGUMENT", "NodePublishVolume", other, free],
      ["INVALID_ARGUMENT", "NodePublishVolume", other, free, field(5)],
      ["INVALID_ARGUMENT", "NodePublishVolume", other, free, field(5, field(2))],
      ["INVALID_ARGUMENT", "NodePublishVolume", field(1, "x".repeat(129)), free, MOUNT_CAPABILITY],
      ...["relative", "/", `${node.root}/a\0b`, `${node.root}/pods/..`, node.socket].map((bad) => [
        "INVALID_ARGUMENT",
        "NodePublishVolume",
        other,
        field(4, bad),
        MOUNT_CAPABILITY,
      ]),
      ["FAILED_PRECONDITION", "NodePublishVolume", other, free, field(5, field(1))],
      ["FAILED_PRECONDITION", "NodePublishVolume", other, field(4, `${node.root}/no/parent`), MOUNT_CAPABILITY],
      ["FAILED_PRECONDITION", "NodePublishVolume", id, free, MOUNT_CAPABILITY],
      ["ALREADY_EXISTS", "NodePublishVolume", id, path, MOUNT_CAPABILITY, READ_ONLY],
      ["ALREADY_EXISTS", "NodePublishVolume", other, path, MOUNT_CAPABILITY],
      ["INTERNAL", "NodePublishVolume", Buffer.from([10, 200])],
      ["INVALID_ARGUMENT", "NodeUnpublishVolume", id],
      ["INVALID_ARGUMENT", "NodeUnpublishVolume", field(2, target)],
      ["NOT_FOUND", "NodeUnpublishVolume", other, field(2, target)],
      ["NOT_FOUND", "NodeUnpublishVolume", id, field(2, node.root)],
      ["OK", "NodeUnpublishVolume", other, field(2, `${node.root}/no/parent`)],
      ["UNIMPLEMENTED", "NodeStageVolume", id],
    ]) {
      expect([request.join(), (await node.call(`csi.v1.Node/${method}`, ...request)).status]).toEqual([
        request.join(),
        status,
      ]);
    }
    expect([readdirSync(target).sort(), mounts(), existsSync(`${node.root}/free`)]).toEqual([
      ["scratch", "socket"],
      [],
      false,
    ]);
  });

  test("and its sidecar name what is wrong with their arguments", async () => {
    await using node = await startNode();
    const { scratch, target, publish } = node.volume("a");
    await publish();
    for (const [args, reason] of [
      [["csi", "--endpoint", "tcp://127.0.0.1:1", "--node-id", "a"], "invalid --endpoint"],
      [["csi", "--endpoint", `unix://${node.root}/pods`, "--node-id", "a"], "is not a socket"],
      [["csi", "--endpoint", `unix://${node.root}/other.sock`, "--node-id", ""], "invalid --node-id"],
      [["mount", target, "--csi"], "must be the directory scratch"],
      [["mount", `${node.root}/scratch`, "--csi"], "must be the directory scratch"],
      [["mount", scratch, "--csi", "-o", "suid"], "-o suid cannot go with --csi"],
      [["mount", scratch, "--csi", "-o", "noexec"], "-o noexec cannot go with --csi"],
    ]) {
      expect(await memfsd(...args)).toMatchObject({ status: 1, stderr: expect.stringContaining(reason) });
    }
    const unpropagated = await runCommand(["unshare", "--mount", node.binary, "mount", scratch, "--csi"]);
    expect(unpropagated.stderr).toContain("mountPropagation: HostToContainer");
  });
});
