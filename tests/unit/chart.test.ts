/** deploy/csi is a Helm chart and a kustomization. These tests hold the two together. */
import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { version } from "../../package.json";
import { runCommand } from "../support/cli.ts";
import { needs } from "../support/requirements.ts";

const CHART = join(import.meta.dir, "../../deploy/csi");
const read = (name) => readFileSync(join(CHART, name), "utf8");

/** The objects of a manifest, by kind and name. */
const objectsIn = (yaml) =>
  Object.fromEntries(
    Bun.YAML.parse(yaml)
      .filter(Boolean)
      .map((object) => [`${object.kind}/${object.metadata.name}`, object]),
  );

const printedBy = async (running) => {
  const { stdout, ...rest } = await running;
  expect(rest).toEqual({ status: 0, stderr: "" });
  return objectsIn(stdout);
};

const helm = (...flags) => runCommand(["helm", "template", "memfsd", CHART, "--namespace=memfsd", ...flags]);
const rendered = (...flags) => printedBy(helm(...flags));

/** Without the namespace, which Helm makes apart from the chart. */
const kustomized = async (directory) => {
  const { "Namespace/memfsd": _, ...objects } = await printedBy(runCommand(["kubectl", "kustomize", directory]));
  return objects;
};

test("the chart and the sidecar policy name this version", () => {
  expect(Bun.YAML.parse(read("Chart.yaml"))).toMatchObject({ version, appVersion: version });
  expect(read("sidecar-policy.yaml")).toContain(`'"memfsd:${version}"'`);
});

needs("helm", "kubectl").describe("the chart", () => {
  test("installs what the kustomization does, with or without the sidecar policy", async () => {
    const objects = await kustomized(CHART);
    expect(objects).toContainKey("ValidatingAdmissionPolicyBinding/memfsd-no-subpath");
    expect(await rendered("--kube-version=1.30.0-eks.1")).toEqual(objects);
    expect(await rendered("--set=policies.sidecar=true")).toEqual({
      ...objects,
      ...objectsIn(read("sidecar-policy.yaml")),
    });
  });

  test("installs only the driver on Kubernetes 1.29, as deploy/csi-1.29 does, or when told to", async () => {
    const objects = await kustomized(`${CHART}-1.29`);
    expect(Object.keys(objects).sort()).toEqual(["CSIDriver/memfsd.csi", "DaemonSet/memfsd-csi"]);
    expect(await rendered("--kube-version=1.29.4")).toEqual(objects);
    expect(await rendered("--set=policies.noSubPath=false")).toEqual(objects);
  });

  test("takes the image, the kubelet's directory, tolerations and resources", async () => {
    const objects = await rendered(
      "--set=image.repository=registry.example/memfsd,image.tag=next,imagePullSecrets[0].name=key",
      "--set=kubeletDir=/data/kubelet/,tolerations[0].key=gpu,resources.limits.memory=1Gi,policies.sidecar=true",
    );
    const { spec } = objects["DaemonSet/memfsd-csi"].spec.template;
    expect(spec).toMatchObject({
      imagePullSecrets: [{ name: "key" }],
      tolerations: [{ key: "gpu" }],
      containers: [{ image: "registry.example/memfsd:next", resources: { limits: { memory: "1Gi" } } }],
    });
    const standard = (await rendered())["DaemonSet/memfsd-csi"].spec.template.spec;
    const pathsIn = (pod) => JSON.stringify(pod).match(/(?<="|unix:\/\/)\/[^"]*/g);
    expect(pathsIn(spec)).toEqual(pathsIn(standard).map((path) => path.replace("/var/lib/", "/data/")));
    expect(objects["MutatingAdmissionPolicy/memfsd-sidecar"].spec.variables).toContainEqual({
      name: "image",
      expression: '"registry.example/memfsd:next"',
    });
  });

  test("prefers the stable API of MutatingAdmissionPolicy, where there is one", async () => {
    const apiVersion = "admissionregistration.k8s.io/v1";
    const objects = await rendered(
      "--set=policies.sidecar=true",
      `--api-versions=${apiVersion}/MutatingAdmissionPolicy`,
    );
    expect(objects["MutatingAdmissionPolicy/memfsd-sidecar"]).toMatchObject({ apiVersion });
  });

  test.each([
    [["--set=policies.sidecar=true", "--api-versions=apps/v1/DaemonSet"], "needs the feature gate"],
    [["--set=policies.sideCar=true"], "sideCar"],
    [["--set=kubeletDir=relative"], "kubeletDir"],
  ])("refuses %j, and names the cause", async (flags, cause) => {
    expect(await helm(...flags)).toMatchObject({ status: 1, stderr: expect.stringContaining(cause) });
  });
});
