/**
 * A node's driver and its pods' sidecars are upgraded separately. So today's driver must serve a sidecar of 0.2.0 and
 * take over the volumes of its driver, and today's sidecar must work with that driver. `handover.c` plays 0.2.0.
 */
import { expect, test } from "bun:test";
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { CHECKOUT, expectSteps, shell, withShell } from "../shell.ts";

const { describe } = withShell("cc", "curl", "findmnt", "flock");

/** Each script has a /run of its own. */
const VOLUME = "/run/volume";
const SCRATCH = `${VOLUME}/scratch`;
const LOCK = `${VOLUME}.lock`;
const ENDPOINT = "/run/csi.sock";

/** A field of a protocol buffer that has a length, of less than 128. */
const field = (number, ...parts) => {
  const bytes = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.concat([Buffer.from([number * 8 + 2, bytes.length]), bytes]);
};

/** A command that calls the driver as the kubelet does. It prints the gRPC status, and leaves the reply in `reply`. */
const call = (method, ...fields) => {
  const message = Buffer.concat(fields);
  const frame = Buffer.concat([Buffer.from([0, 0, 0, 0, message.length]), message]);
  return `base64 -d <<< ${frame.toString("base64")} | curl -s --http2-prior-knowledge --unix-socket ${ENDPOINT} \\
    -H content-type:application/grpc -H te:trailers --data-binary @- -D - -o reply http://localhost/${method} |
    grep -oP '^grpc-status: \\K\\d+'`;
};

const SINGLE_NODE_WRITER = field(3, [8, 1]);
const READ_ONLY = Buffer.from([6 * 8, 1]);
const publish = (...more) =>
  call(
    "csi.v1.Node/NodePublishVolume",
    field(1, "a"),
    field(4, VOLUME),
    field(5, field(2), SINGLE_NODE_WRITER),
    ...more,
  );
const UNPUBLISH = call("csi.v1.Node/NodeUnpublishVolume", field(1, "a"), field(2, VOLUME));

/** The checkout may lie where other users cannot go, so the pod gets the binary as `./memfsd`. */
const SETUP = `cc -o handover "$HERE/0.2.0/handover.c"; touch memfsd; mount --bind "$BINARY" memfsd
  pod="setpriv --reuid 1000 --regid 1000 --clear-groups --bounding-set -all --no-new-privs"
  ask="$pod ./handover sidecar ${VOLUME}/socket"`;

/** With the arguments of the DaemonSet of 0.2.0. */
const START_DRIVER = `memfsd csi --endpoint=unix://${ENDPOINT} --node-id=node-1 --log-level=info --log-format=json &
  probe() { ${call("csi.v1.Identity/Probe")}; }; await probe >&2`;

const OLD_SIDECAR = `$ask 'memfsd mount 1' ./memfsd mount /dev/fd/3 --size 1M`;

/** A volume as the driver of 0.2.0 leaves it, with its mount on descriptor 3 and its lock on 4. */
const OLD_VOLUME = `mkdir ${VOLUME}; mkfifo -m 600 ${LOCK}
  mount -t tmpfs -o size=4k,nr_inodes=8,mode=755,nosuid,nodev,noexec \\
    memfsd-csi-${createHash("sha256").update("a").digest("hex").slice(0, 32)}-rw ${VOLUME}
  mkdir -m 555 ${SCRATCH}; exec 3<> /dev/fuse 4<> ${LOCK}; flock 4
  mount -i -t fuse.memfsd -o fd=3,rootmode=40000,user_id=1000,group_id=1000,allow_other,default_permissions,nosuid,nodev \\
    memfsd ${SCRATCH}
  device=$(awk '$5 == "${SCRATCH}" { print $3 }' /proc/self/mountinfo)`;

describe("the driver", () => {
  test("keeps its name, and tells its node", () =>
    expectSteps(
      START_DRIVER,
      [`${call("csi.v1.Identity/GetPluginInfo")}; grep -ao memfsd.csi reply`, "0 memfsd.csi"],
      [`${call("pluginregistration.Registration/GetInfo")}; grep -ao memfsd.csi reply`, "0 memfsd.csi"],
      [`${call("csi.v1.Node/NodeGetInfo")}; grep -ao node-1 reply`, "0 node-1"],
    ));

  test("gives a sidecar of 0.2.0 a mount, and replaces it only when that sidecar has died", async () => {
    const [published, mount, grant, busy, unknown, regrant, names, unpublished, left] = await shell(`${SETUP}
      ${START_DRIVER}; ${publish()}
      ${OLD_SIDECAR} > grant & await test -s grant; echo text > ${SCRATCH}/file
      findmnt -nro MAJ:MIN,FSTYPE,OPTIONS ${SCRATCH}; cat grant
      $ask 'memfsd mount 1'; $ask 'no such request'
      kill -KILL $!; wait $! || true; flock 5 5<> ${LOCK}
      ${OLD_SIDECAR} > regrant & await test -s regrant; cat regrant
      touch ${SCRATCH}/new; ls ${SCRATCH} | xargs
      ${UNPUBLISH}; status test -e ${VOLUME}`);
    expect([published, names, unpublished, left]).toEqual(["0", "new", "0", "1"]);
    const [device, type, options] = mount.split(" ");
    expect(type).toBe("fuse.memfsd");
    expect(options.split(",")).toContainValues(["rw", "nosuid", "nodev", "allow_other", "user_id=1000"]);
    expect(JSON.parse(grant)).toMatchObject({ device });
    expect(JSON.parse(busy)).toMatchObject({ error: expect.any(String), isTemporary: true });
    expect(JSON.parse(unknown)).toMatchObject({ error: expect.any(String), isTemporary: false });
    expect(JSON.parse(regrant).device).toMatch(/^\d+:\d+$/);
  });

  test("gives a sidecar of 0.2.0 a read-only mount in a volume with readOnly", () =>
    expectSteps(
      `${SETUP}; ${START_DRIVER}`,
      [publish(READ_ONLY), "0"],
      `${OLD_SIDECAR} > grant & await test -s grant`,
      [`errno touch ${SCRATCH}/file`, "Read-only file system"],
    ));

  test("takes over a volume that the driver of 0.2.0 published, and its pod does not notice", () =>
    expectSteps(
      `${SETUP}; ${OLD_VOLUME}`,
      "$pod ./memfsd mount /dev/fd/3 --size 1M & sidecar=$!; exec 3>&- 4>&-",
      `echo kept > ${SCRATCH}/file; ${START_DRIVER}; await test -S ${VOLUME}/socket`,
      [`$ask 'memfsd mount 1' | grep -cE '"isTemporary": ?true'`, "1"],
      [`${publish()}; cat ${SCRATCH}/file`, "0 kept"],
      `kill -KILL $sidecar; wait $sidecar || true; flock 5 5<> ${LOCK}; ${OLD_SIDECAR} > grant & await test -s grant`,
      [`touch ${SCRATCH}/new; ls ${SCRATCH}`, "new"],
      [`${UNPUBLISH}; status test -e ${VOLUME}; status test -e ${LOCK}`, "0 1 1"],
    ));
});

describe("the sidecar", () => {
  const GRANT = '"{\\"device\\":\\"$device\\"}"';
  const refusal = (isTemporary) => `'${JSON.stringify({ error: "not now", isTemporary })}'`;
  const oldDriver = (...answers) => `${SETUP}; ${OLD_VOLUME}
    ./handover driver ${VOLUME}/socket ${answers.join(" ")} & driver=$!
    exec 3>&- 4>&-; await test -S ${VOLUME}/socket; mount --bind /dev/null /dev/fuse`;

  for (const [spelling, command] of Object.entries({
    "--csi": `./memfsd mount ${SCRATCH} --csi`,
    "-o csi": `./memfsd mount ${SCRATCH} -o csi`,
    MEMFSD_CSI: `env MEMFSD_CSI=1 ./memfsd mount ${SCRATCH}`,
  })) {
    test(`with ${spelling} waits for a driver of 0.2.0, serves its mount, and holds its lock while it lives`, () =>
      expectSteps(
        oldDriver(refusal(true), GRANT),
        `$pod ${command} --size 1M & wait $driver`,
        [`echo text > ${SCRATCH}/file; cat ${SCRATCH}/file; stat -f -c %b ${SCRATCH}`, "text 256"],
        [`status flock --nonblock 5 5<> ${LOCK}`, "1"],
        "kill -KILL $!; wait $! || true",
        [`status flock --timeout 20 5 5<> ${LOCK}`, "0"],
      ));
  }

  test("gives up when a driver of 0.2.0 refuses for good", () =>
    expectSteps(oldDriver(refusal(false), GRANT), [
      `status timeout 20 $pod ./memfsd mount ${SCRATCH} --csi --size 1M`,
      "1",
    ]));
});

test("kubectl apply -k deploy/csi upgrades what 0.2.0 installed: names and fields that cannot change stay", () => {
  const read = (name) => Bun.YAML.parse(readFileSync(`${CHECKOUT}/deploy/csi/${name}`, "utf8"));
  const objects = read("kustomization.yaml").resources.flatMap(read);
  const objectOf = (kind) => objects.find((object) => object.kind === kind);
  expect(objectOf("CSIDriver")).toMatchObject({
    metadata: { name: "memfsd.csi" },
    spec: { attachRequired: false, volumeLifecycleModes: ["Ephemeral"] },
  });
  expect(objectOf("DaemonSet").metadata).toMatchObject({ name: "memfsd-csi", namespace: "memfsd" });
  expect(objectOf("DaemonSet").spec.selector).toEqual({ matchLabels: { app: "memfsd-csi" } });
});
