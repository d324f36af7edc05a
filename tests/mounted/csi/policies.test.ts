/** The admission policies, as the chart installs them in a real API server. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { API_SERVER_TOOLS, startApiServer } from "../../support/api-server.ts";
import { until } from "../../support/mounts.ts";
import { needs } from "../../support/requirements.ts";

const CHART = join(import.meta.dir, "../../../deploy/csi");
const manifest = (name) => Bun.YAML.parse(readFileSync(join(CHART, name), "utf8"));

const volume = (name, volumeAttributes = {}) => ({ name, csi: { driver: "memfsd.csi", volumeAttributes } });
const mountOf = (name, more = {}) => ({ name, mountPath: `/${name}`, ...more });
const container = (name, ...volumeMounts) => ({
  name,
  image: "application",
  securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ["ALL"] } },
  volumeMounts,
});
const podOf = (spec) => ({
  apiVersion: "v1",
  kind: "Pod",
  metadata: { name: "pod" },
  spec: {
    securityContext: { runAsNonRoot: true, runAsUser: 1000, seccompProfile: { type: "RuntimeDefault" } },
    containers: [container("main")],
    ...spec,
  },
});

needs("helm", ...API_SERVER_TOOLS).describe("the policies", () => {
  let server: Awaited<ReturnType<typeof startApiServer>>;

  /** Gives the pod's spec as it would be stored, or the refusal. */
  const admit = async (pod, namespace = "restricted") => {
    const create = ["kubectl", "create", `--namespace=${namespace}`, "--dry-run=server", "--output=json", "-f", "-"];
    const { status, stdout, stderr } = await server.client(create, JSON.stringify(pod));
    return status === 0 ? JSON.parse(stdout).spec : { refusal: stderr };
  };
  const refusal = (text) => ({ refusal: expect.stringContaining(text) });
  const withAttributes = (attributes) => admit(podOf({ volumes: [volume("a", attributes)] }));

  beforeAll(async () => {
    server = await startApiServer();
    for (const command of [
      ["kubectl", "create", "namespace", "restricted"],
      ["kubectl", "label", "namespace", "restricted", "pod-security.kubernetes.io/enforce=restricted"],
      ["helm", "install", "memfsd", CHART, "--set=policies.sidecar=true,image.repository=mine,image.tag=next"],
    ]) {
      expect(await server.client(command)).toMatchObject({ status: 0, stderr: "" });
    }
    await until("sidecars are added", async () => (await withAttributes({ size: "1Mi" })).initContainers);
    await until("bad sizes are refused", async () => (await withAttributes({ size: "" })).refusal);
  }, 120_000);
  afterAll(() => server?.[Symbol.asyncDispose]());

  test.each([
    ["containers", "subPath"],
    ["containers", "subPathExpr"],
    ["initContainers", "subPath"],
    ["initContainers", "subPathExpr"],
  ])("refuse %s with a %s on a volume of the driver, and on no other", async (kind, key) => {
    const volumes = [volume("ours"), { name: "other", emptyDir: {} }];
    const admitOn = (name) => admit(podOf({ volumes, [kind]: [container("user", mountOf(name, { [key]: "a" }))] }));
    expect(await admitOn("ours")).toEqual(refusal("the container user mounts a volume of memfsd.csi with subPath"));
    expect((await admitOn("other")).refusal).toBeUndefined();
  });

  test("can leave ephemeral containers to Kubernetes, which refuses them a subPath", async () => {
    await server.client(["kubectl", "create", "-f", "-"], JSON.stringify(podOf({ volumes: [volume("a")] })));
    for (const key of ["subPath", "subPathExpr"]) {
      const patch = JSON.stringify({
        spec: { ephemeralContainers: [container("late", mountOf("a", { [key]: "a" }))] },
      });
      const command = ["kubectl", "patch", "pod/pod", "--subresource=ephemeralcontainers", "--patch", patch];
      expect((await server.client(command)).stderr).toContain(`${key}: Forbidden`);
    }
  });

  test("give the short example a sidecar that requests its limit, and the propagation", async () => {
    const memory = { memory: "256Mi" };
    const volumeMounts = [{ name: "work", mountPath: "/mnt", mountPropagation: "HostToContainer" }];
    expect(await admit(manifest("short-example.yaml"), "default")).toMatchObject({
      initContainers: [
        {
          image: "mine:next",
          args: ["mount", "/mnt/scratch", "--csi"],
          restartPolicy: "Always",
          startupProbe: { exec: { command: expect.arrayContaining(["status", "/mnt/scratch"]) } },
          resources: { requests: memory, limits: memory },
          volumeMounts,
        },
      ],
      containers: [{ volumeMounts }],
    });
  });

  test("start a restricted sidecar for each volume before the init containers, and change no other mount", async () => {
    const mounts = [mountOf("other"), mountOf("a"), mountOf("b")];
    const admitted = await admit(
      podOf({
        volumes: [
          volume("a", { size: "600Mi" }),
          { name: "other", emptyDir: {} },
          volume("b", { memory: "1Gi", size: "1M" }),
        ],
        initContainers: [container("first", ...mounts)],
        containers: [container("bare"), container("main", ...mounts)],
      }),
    );
    const [a, b, first] = admitted.initContainers;
    const sidecar = (name, size, memory) => ({
      name: `memfsd-${name}`,
      args: ["mount", "/mnt/scratch", "--csi", "--size", `${size}`],
      resources: { requests: { memory }, limits: { memory } },
      volumeMounts: [{ name }],
    });
    expect([a, b]).toMatchObject([sidecar("a", 600 * 2 ** 20, "1128Mi"), sidecar("b", 1e6, "1Gi")]);
    for (const { volumeMounts } of [first, admitted.containers[1]]) {
      const propagations = volumeMounts.map(({ mountPropagation }) => mountPropagation);
      expect(propagations).toEqual([undefined, "HostToContainer", "HostToContainer"]);
    }
  });

  test("take a volume with the longest name", async () => {
    const admitted = await admit(podOf({ volumes: [volume("a".repeat(63), { memory: "1Gi" })] }));
    expect(admitted.initContainers).toHaveLength(1);
  });

  test("add no second sidecar to one that is written by hand, or was added before", async () => {
    const { spec } = manifest("example.yaml").spec.template;
    const withMemory = { ...spec, volumes: [volume("mounts", { memory: "256Mi" })] };
    for (const given of [spec, withMemory, await withAttributes({ memory: "256Mi" })]) {
      expect((await admit(podOf(given))).initContainers).toMatchObject(given.initContainers);
    }
  });

  test.each([
    { memory: "lots" },
    { memory: "256m" },
    { memory: "64Mi" },
    { size: "50%" },
    { size: "0" },
    { size: "1Mi --seed /" },
    { memory: "256Mi", size: "1Gi" },
  ])("refuse the attributes %j, and say what they must be", async (attributes) => {
    expect(await withAttributes(attributes)).toEqual(refusal("the volume a gets no sidecar: memory must be"));
  });
});
