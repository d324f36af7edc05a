/** Plays the kubelet, and a pod's sidecar, to a real driver. */
import { chmodSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import * as grpc from "@grpc/grpc-js";
import { close } from "../../ffi/io.ts";
import { connectTo } from "../../ffi/sockets.ts";
import { run } from "./commands.ts";
import { BINARY, mountsAt, mountTmpfs, until } from "./mounts.ts";

/** Protocol buffers by hand, so that the tests do not lean on the driver's own field numbers. */
const varint = (value) => (value < 128 ? [value] : [128 + (value % 128), ...varint(value >> 7)]);
export const field = (number, ...parts) => {
  const bytes = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.concat([Buffer.from([number * 8 + 2, ...varint(bytes.length)]), bytes]);
};

export const capabilityOf = (accessMode) => field(5, field(2), field(3, [8, accessMode]));
export const MOUNT_CAPABILITY = capabilityOf(1);
export const READ_ONLY = Buffer.from([6 * 8, 1]);

const NOBODY = "--reuid=1000 --regid=1000 --clear-groups --inh-caps=-all --bounding-set=-all --no-new-privs";

/** A node with a running driver. Disposing ends all that was started, and detaches all that is left. */
export const startNode = async () => {
  const stack = new AsyncDisposableStack();
  const root = stack.use(await mountTmpfs("size=1M,mode=755")).path;
  run(["mount", "--make-shared", root]);
  // The checkout may lie where other users cannot go.
  const binary = `${root}/memfsd`;
  writeFileSync(binary, "");
  run(["mount", "--bind", BINARY, binary]);
  stack.defer(() => {
    const inside = run(["findmnt", "--submounts", "--list", "--noheadings", "--output=TARGET", root]).split("\n");
    for (const path of inside.slice(1).reverse()) run(["umount", "--lazy", "--no-canonicalize", path]);
  });
  const spawn = (command) => {
    const child = Bun.spawn(command, { stdin: "ignore", stdout: "pipe", stderr: "pipe" });
    stack.defer(async () => void (child.kill("SIGKILL") ?? (await child.exited)));
    return child;
  };

  const socket = `${root}/plugins_registry/memfsd.sock`;
  let client: grpc.Client;
  stack.defer(() => client?.close());
  const call = (method, ...parts) =>
    new Promise((resolve) => {
      const same = (bytes) => bytes;
      const options = { deadline: Date.now() + 20_000 };
      client.makeUnaryRequest(`/${method}`, same, same, Buffer.concat(parts), options, (error, reply) =>
        resolve({ status: grpc.status[error?.code ?? 0], reply }),
      );
    });
  const statusOf = async (...request) => (await call(...request)).status;

  const node = {
    root,
    socket,
    binary,
    call,
    spawn,
    driver: undefined,

    async startDriver(command = [binary, "csi", "--endpoint", `unix://${socket}`, "--node-id", "node-1"]) {
      node.driver = spawn(command);
      await until("the driver listens", () => close(connectTo(socket)) === 0);
      client?.close();
      client = new grpc.Client(`unix://${socket}`, grpc.credentials.createInsecure(), {
        "grpc.use_local_subchannel_pool": 1,
      });
      await call("csi.v1.Identity/Probe");
    },

    /** Its path is too long for a socket's address, as on a real node. */
    volume(id) {
      const target = `${root}/pods/${id.padEnd(80, "-")}/volumes/kubernetes.io~csi/mounts/mount`;
      mkdirSync(dirname(target), { recursive: true });
      for (let at = dirname(target); at !== root; at = dirname(at)) chmodSync(at, 0o755);
      const scratch = `${target}/scratch`;
      const asPod = (...args) => [
        "unshare",
        "--mount",
        "--propagation=slave",
        "sh",
        "-c",
        `mount --bind /dev/null /dev/fuse && exec setpriv ${NOBODY} "$@"`,
        "sh",
        binary,
        ...args,
      ];
      const publishAs = (...fields) =>
        statusOf("csi.v1.Node/NodePublishVolume", field(1, id), field(4, target), ...fields);
      return {
        target,
        scratch,
        asPod,
        publish: (...more) => publishAs(MOUNT_CAPABILITY, ...more),
        publishAs,
        unpublish: () => statusOf("csi.v1.Node/NodeUnpublishVolume", field(1, id), field(2, target)),
        mounts: () => mountsAt(scratch),
        /** Starts a sidecar with no privilege and no /dev/fuse, and waits until it serves. */
        async startSidecar() {
          const sidecar = spawn(asPod("mount", scratch, "--csi", "--size", "1M", "--log-level", "info"));
          const { value } = await sidecar.stderr.getReader().read();
          if (!Buffer.from(value ?? "").includes("Serving")) throw new Error(`no mount: ${Buffer.from(value ?? "")}`);
          return sidecar;
        },
      };
    },
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  };
  await node.startDriver();
  return node;
};

export const kill = async (child, signal = "SIGKILL") => {
  child.kill(signal);
  return await child.exited;
};
