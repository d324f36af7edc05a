/** What the driver answers to the kubelet. */
import { basename, isAbsolute } from "node:path";
import * as Effect from "effect/Effect";
import { version } from "../../package.json";
import { accessOf } from "./capability.ts";
import type { Method, Publish, RegistrationStatus, Unpublish } from "./messages.ts";
import { Refusal } from "./refusal.ts";
import type { Volumes } from "./volumes.ts";

const DRIVER_NAME = "memfsd.csi";

/** The specification's limit for an id, and Linux's for a path, in bytes. */
const LONGEST_ID = 128;
const LONGEST_PATH = 4000;

const invalid = (message: string): Refusal => new Refusal({ status: "INVALID_ARGUMENT", message });

const requireTarget = ({ volumeId, targetPath }: Unpublish): Effect.Effect<void, Refusal> => {
  if (volumeId === "") return invalid("volume_id is missing");
  if (Buffer.byteLength(volumeId) > LONGEST_ID) return invalid(`volume_id has more than ${LONGEST_ID} bytes`);
  if (targetPath === "") return invalid("target_path is missing");
  const isPlain =
    !targetPath.includes("\0") && !targetPath.split("/").includes("..") && !/^\.?$/.test(basename(targetPath));
  return isAbsolute(targetPath) && isPlain && Buffer.byteLength(targetPath) <= LONGEST_PATH
    ? Effect.void
    : invalid(`target_path must be an absolute path of at most ${LONGEST_PATH} bytes, without ".."`);
};

/** The kubelet's own, and those that the policy in deploy/csi/sidecar-policy.yaml reads. */
const isKnownAttribute = (key: string): boolean =>
  key.startsWith("csi.storage.k8s.io/") || key === "memory" || key === "size";

export const methodsOf = (
  volumes: Volumes,
  nodeId: string,
  endpoint: string,
): Readonly<Record<Method, (request: never) => Effect.Effect<object, Refusal>>> => ({
  "csi.v1.Identity/GetPluginInfo": () => Effect.succeed({ name: DRIVER_NAME, vendorVersion: version }),
  "csi.v1.Identity/GetPluginCapabilities": () => Effect.succeed({}),
  "csi.v1.Identity/Probe": () => Effect.succeed({ ready: { value: true } }),
  "csi.v1.Node/NodeGetInfo": () => Effect.succeed({ nodeId }),
  "csi.v1.Node/NodeGetCapabilities": () => Effect.succeed({}),

  "csi.v1.Node/NodePublishVolume": Effect.fnUntraced(function* (request: Publish) {
    const { volumeId, targetPath, volumeCapability, readonly, volumeContext } = request;
    yield* requireTarget(request);
    const { isReadOnly, hasMountFlags } = yield* accessOf(volumeCapability);
    const ignored = Object.keys(volumeContext).filter((key) => !isKnownAttribute(key));
    // Mount flags may hold secrets, so the specification forbids showing them.
    if (hasMountFlags) ignored.unshift("mount flags");
    if (ignored.length > 0) {
      yield* Effect.logWarning(
        `${volumeId}: options belong to the sidecar, so these are ignored: ${ignored.join(", ").slice(0, 200)}.`,
      );
    }
    return yield* Effect.as(volumes.publish(volumeId, targetPath, readonly || isReadOnly), {});
  }),

  "csi.v1.Node/NodeUnpublishVolume": (request: Unpublish) =>
    Effect.andThen(requireTarget(request), Effect.as(volumes.unpublish(request.volumeId, request.targetPath), {})),

  // The kubelet asks each socket in its plugins_registry directory who is there. One socket serves both purposes.
  "pluginregistration.Registration/GetInfo": () =>
    Effect.succeed({ type: "CSIPlugin", name: DRIVER_NAME, endpoint, supportedVersions: ["1.0.0"] }),

  "pluginregistration.Registration/NotifyRegistrationStatus": ({ pluginRegistered, error }: RegistrationStatus) =>
    Effect.as(
      pluginRegistered
        ? Effect.logInfo("Registered with the kubelet.")
        : Effect.logError(`The kubelet refuses the driver: ${error}`),
      {},
    ),
});
