/** The driver's guards. The test is the pod, and root in it. */
import { expect, test } from "bun:test";
import * as node from "node:fs";
import { dirname } from "node:path";
import { O_PATH } from "../../../ffi/constants.ts";
import { close, open, read, write } from "../../../ffi/io.ts";
import { connectTo, receiveDescriptor } from "../../../ffi/sockets.ts";
import { run } from "../../support/commands.ts";
import { kill, startNode } from "../../support/kubelet.ts";
import { mountsAt, until } from "../../support/mounts.ts";
import { needs } from "../../support/requirements.ts";

const REQUEST = "memfsd mount 1\n";

const dial = ({ target }) => {
  const directory = open(target, O_PATH);
  const socket = connectTo(`/proc/self/fd/${directory}/socket`);
  close(directory);
  return socket;
};

/** Sends a request, and returns the answer with the descriptors that came after it. Disposing closes those. */
const ask = async (volume, request = REQUEST) => {
  const socket = dial(volume);
  write(socket, Buffer.from(request));
  const bytes = Buffer.alloc(256);
  await until("the driver answers", () => read(socket, bytes) > 0);
  const answer = JSON.parse(bytes.toString());
  const fds = [];
  await until("the descriptors have come", () => {
    if ("error" in answer) return true;
    const fd = receiveDescriptor(socket);
    if (fd !== undefined) fds.push(fd);
    return fds.length === 2;
  });
  close(socket);
  return { ...answer, fds, [Symbol.dispose]: () => fds.splice(0).forEach(close) };
};

const published = async (node, id = "a") => {
  const volume = node.volume(id);
  expect(await volume.publish()).toBe("OK");
  return volume;
};

needs("root", "fuse", "setpriv").describe("a pod", () => {
  test("cannot steer the mount, or the driver's socket, by a symbolic link", async () => {
    await using machine = await startNode();
    const [volume, neighbour] = [await published(machine), await published(machine, "b")];
    await neighbour.startSidecar();
    const elsewhere = `${machine.root}/elsewhere`;
    node.mkdirSync(elsewhere, 0o700);
    node.rmdirSync(volume.scratch);
    for (const destination of [elsewhere, neighbour.scratch]) {
      node.symlinkSync(destination, volume.scratch);
      expect(await ask(volume)).toMatchObject({ error: expect.stringContaining("Not a directory"), fds: [] });
      node.unlinkSync(volume.scratch);
    }
    node.symlinkSync(neighbour.scratch, volume.scratch);
    node.unlinkSync(`${volume.target}/socket`);
    node.symlinkSync(elsewhere, `${volume.target}/socket`);
    await kill(machine.driver);
    await machine.startDriver();
    expect(await volume.unpublish()).toBe("OK");
    expect([mountsAt(elsewhere), node.statSync(elsewhere).mode & 0o777]).toEqual([[], 0o700]);
    expect([neighbour.mounts().length, node.statfsSync(neighbour.scratch).blocks]).toEqual([1, 256]);
  });

  test("cannot take over a live mount, even a stopped one after the driver's restart", async () => {
    await using machine = await startNode();
    const volume = await published(machine);
    const sidecar = await volume.startSidecar();
    node.writeFileSync(`${volume.scratch}/file`, "kept");
    const refused = { error: "another process is serving this volume", fds: [] };
    expect(await ask(volume)).toMatchObject(refused);
    sidecar.kill("SIGSTOP");
    await kill(machine.driver);
    await machine.startDriver();
    expect(await ask(volume)).toMatchObject(refused);
    sidecar.kill("SIGCONT");
    expect([volume.mounts().length, node.readFileSync(`${volume.scratch}/file`, "utf8")]).toEqual([1, "kept"]);
  });

  test("gets an error for a malformed or stalled request", async () => {
    await using machine = await startNode();
    const volume = await published(machine);
    for (const request of ["memfsd mount 1 suid,dev\n", `${REQUEST}../b`, "\0".repeat(100_000), "{}"]) {
      expect(await ask(volume, request)).toMatchObject({ error: "it does not know this request", fds: [] });
    }
    for (const answer of await Promise.all([ask(volume, ""), ask(volume, "memfsd")])) {
      expect(answer).toMatchObject({ error: "the request did not arrive in time", fds: [] });
    }
    expect(volume.mounts()).toEqual([]);
  });

  test("that asks without end is refused, piles nothing up, and does not hold up another", async () => {
    await using machine = await startNode();
    const [volume, neighbour] = [await published(machine), await published(machine, "b")];
    await until("it is refused", async () => {
      using answer = await ask(volume);
      return answer.error === "too many requests";
    });
    expect(volume.mounts()).toHaveLength(1);

    const descriptors = () => node.readdirSync(`/proc/${machine.driver.pid}/fd`).length;
    const before = descriptors();
    const sockets = [];
    const flood = setInterval(() => sockets.length < 900 && sockets.push(dial(volume)), 1);
    try {
      await until("the flood has begun", () => sockets.length > 100);
      await neighbour.startSidecar();
      expect(descriptors()).toBeLessThan(before + 20);
    } finally {
      clearInterval(flood);
      sockets.forEach(close);
    }
  });

  test.each([
    ["the mount", (volume) => [open(volume.scratch, O_PATH)]],
    ["/dev/fuse", (_, grant) => grant.fds.splice(0, 1)],
  ])("that keeps %s of each grant gets no more than a few, until it lets go", async (_, keep) => {
    await using machine = await startNode();
    const [volume, neighbour] = [await published(machine), await published(machine, "b")];
    const kept = [];
    await until("it is refused for what it holds", async () => {
      using grant = await ask(volume);
      if (grant.error === undefined) kept.push(...keep(volume, grant));
      return grant.error?.includes("still holds");
    });
    expect(kept).toHaveLength(8);
    await neighbour.startSidecar();
    kept.forEach(close);
    await volume.startSidecar();
  });

  test("whose sidecar keeps crashing is never locked out, though it has a file of the first mount", async () => {
    await using machine = await startNode();
    const volume = await published(machine);
    const first = await volume.startSidecar();
    const file = node.openSync(`${volume.scratch}/file`, "w");
    await kill(first);
    for (let crashes = 0; crashes < 10; crashes++) await kill(await volume.startSidecar());
    await volume.startSidecar();
    close(file);
    expect(node.readdirSync(volume.scratch)).toEqual([]);
  });

  test("whose sidecar never answers, and has moved its mount, is still deleted", async () => {
    await using machine = await startNode();
    const volume = await published(machine);
    const script = `mount --make-rprivate /; umount -lc scratch; mkdir away; mv scratch away/`;
    using grant = await ask(volume);
    run(["unshare", "--mount", "sh", "-ec", script], { cwd: volume.target });
    expect(mountsAt(`${volume.target}/away/scratch`)).toHaveLength(1);
    const caller = machine.spawn(["stat", "-f", `${volume.target}/away/scratch`]);
    expect(await ask(volume)).toMatchObject({ error: expect.stringContaining("another process") });
    expect(await volume.unpublish()).toBe("OK");
    expect([await caller.exited, read(grant.fds[0], Buffer.alloc(2 ** 21)) < 0]).toEqual([1, true]);
    expect(node.readdirSync(dirname(volume.target))).toEqual([]);
  });
});
