/** `doctor` in a pod that gets its mounts from the CSI driver, and so needs none of the means to mount. */
import { join } from "node:path";
import { isVolume, MOUNTPOINT_NAME } from "../mount/handover.ts";
import { hasSysAdmin } from "../mount/obstacles.ts";
import { MEMFSD_TYPE, type Mount, mountTable } from "../support/mount-table.ts";
import type { Diagnosis } from "./doctor-checks.ts";
import { healthOf } from "./health.ts";

/** A process of the node sees the volumes too, but it or its helper may mount. */
export const volumesOfThisPod = (): ReadonlyArray<Mount> =>
  hasSysAdmin("CapBnd") ? [] : mountTable().filter(isVolume);

export const inspectVolume = async (volume: Mount): Promise<Diagnosis> => {
  const subject = "CSI volume";
  const path = join(volume.path, MOUNTPOINT_NAME);
  const failed = (reason: string, remedy: string): Diagnosis => ({ subject, verdict: "failed", reason, remedy });
  const mount = mountTable().find(({ parentId, type }) => parentId === volume.id && type === MEMFSD_TYPE);
  if (mount === undefined) {
    return failed(
      `nothing is mounted on ${path}`,
      `Run a sidecar with: memfsd mount ${path} --csi. Give each container mountPropagation: HostToContainer.`,
    );
  }
  const { state } = await healthOf(mount);
  if (state === "alive") return { subject, verdict: "ok", reason: `${path} is being served` };
  if (state === "dead") return failed(`the sidecar of ${path} has died`, "See its log, with kubectl logs --previous.");
  return failed(`the sidecar of ${path} does not answer`, "Restart it, which discards the files.");
};
