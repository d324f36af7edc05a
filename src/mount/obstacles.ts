/** The reasons why mounting or unmounting can fail, each with a remedy for the user. */

import { capabilities } from "../../ffi/constants.ts";
import { describeErrno, errnos } from "../../ffi/errno.ts";
import { fieldOf, maskOf, readIfPresent } from "../support/proc.ts";
import type { HelperFailure } from "./fusermount.ts";

export interface Obstacle {
  readonly reason: string;
  readonly remedy?: string | undefined;
  readonly isMountpointMissing?: boolean;
}

/**
 * Whether a capability set includes CAP_SYS_ADMIN. `CapEff` is this process's effective set. `CapBnd`, the bounding
 * set, limits what a set-user-ID program such as fusermount3 can gain.
 */
export const hasSysAdmin = (set: "CapEff" | "CapBnd"): boolean => {
  const mask = maskOf(readIfPresent("/proc/self/status"), set);
  return (mask & (1n << BigInt(capabilities.SYS_ADMIN))) !== 0n;
};

/** The AppArmor profile that confines this process, if one does. */
export const appArmorProfile = (): string | undefined =>
  /^(.*) \(enforce\)/.exec(
    readIfPresent("/proc/self/attr/apparmor/current") || readIfPresent("/proc/self/attr/current") || "",
  )?.[1];

export const deviceObstacle = (errno: number): Obstacle => {
  if (errno === errnos.EACCES || errno === errnos.EPERM) {
    return {
      reason: "this process may not open /dev/fuse",
      remedy: "In a container, pass --device /dev/fuse. On a host, run: chmod 666 /dev/fuse",
    };
  }
  return {
    reason: errno === errnos.ENOENT ? "/dev/fuse does not exist" : `/dev/fuse does not open (${describeErrno(errno)})`,
    remedy: "In a container, pass --device /dev/fuse. On a host, run: modprobe fuse",
  };
};

export const NO_SYS_ADMIN: Obstacle = {
  reason: "mounting needs CAP_SYS_ADMIN, which neither this process nor a helper can have here",
  remedy: "In a container, pass --cap-add SYS_ADMIN.",
};

export const NO_NEW_PRIVILEGES: Obstacle = {
  reason: "this process may gain no privileges, so fusermount3 cannot mount for it",
  remedy: "Lift no-new-privileges (allowPrivilegeEscalation, NoNewPrivileges=), or run with CAP_SYS_ADMIN.",
};

export const hasNoNewPrivs = (): boolean => fieldOf(readIfPresent("/proc/self/status"), "NoNewPrivs") === "1";

export const NO_FUSERMOUNT: Obstacle = {
  reason: "without root, mounting needs fusermount3, which is not on PATH",
  remedy: "Install the fuse3 package, or run as root.",
};

export const NO_ALLOW_OTHER: Obstacle = {
  reason: "/etc/fuse.conf does not let ordinary users allow others in",
  remedy: "As root, run: echo user_allow_other >> /etc/fuse.conf",
};

export const appArmorObstacle = (profile: string): Obstacle => ({
  reason: `the AppArmor profile ${profile} forbids mounting`,
  remedy: "In a container, pass --security-opt apparmor=unconfined, or use a profile that allows fuse.memfsd mounts.",
});

/** Diagnoses a failure of fusermount3, which is tried only after mount(2) was denied. */
export const helperObstacle = (failure: HelperFailure): Obstacle => {
  const message = failure._tag === "Refused" ? failure.message : "";
  const profile = appArmorProfile();
  if (message.includes("user_allow_other")) return NO_ALLOW_OTHER;
  if (!hasSysAdmin("CapBnd")) return NO_SYS_ADMIN;
  if (profile !== undefined && (hasSysAdmin("CapEff") || message !== "")) return appArmorObstacle(profile);
  if (failure._tag === "Missing") return NO_FUSERMOUNT;
  if (hasNoNewPrivs() && !hasSysAdmin("CapEff")) return NO_NEW_PRIVILEGES;
  if (message.includes("username"))
    return { reason: message, remedy: "Run as a user who is in /etc/passwd, or as root." };
  if (message.includes("no write access")) return { reason: message, remedy: "Mount on a directory that you own." };
  return { reason: message };
};
