/** From Linux 6.15, a host can have the kernel abort any FUSE connection on which a request waits too long. */
import { readIfPresent } from "../support/proc.ts";

/** The kernel looks for late requests this often, and raises a shorter timeout to it. */
const CHECK_INTERVAL_SECONDS = 15;

export interface RequestTimeout {
  readonly seconds: number;
  /** The sysctl that decides it. */
  readonly setting: string;
}

/** The timeout that a mount gets if it starts now. Each setting is off at zero, and the lower one applies. */
export const hostRequestTimeout = (): RequestTimeout | undefined => {
  const [lowest] = ["default_request_timeout", "max_request_timeout"]
    .map((name) => ({ setting: `fs.fuse.${name}`, seconds: Number(readIfPresent(`/proc/sys/fs/fuse/${name}`)) }))
    .filter(({ seconds }) => seconds > 0)
    .sort((a, b) => a.seconds - b.seconds);
  return lowest && { ...lowest, seconds: Math.max(lowest.seconds, CHECK_INTERVAL_SECONDS) };
};
