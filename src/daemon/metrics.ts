/** A status in Prometheus's text format. Every label value is one of memfsd's own words, so none needs escaping. */
import type { Status } from "../control/schema.ts";

/** What follows the metric's name, and the value. */
type Sample = readonly [string, number];

const family = (name: string, type: string, help: string, samples: ReadonlyArray<Sample>): string =>
  `# HELP memfsd_${name} ${help}\n# TYPE memfsd_${name} ${type}\n` +
  samples.map(([suffix, value]) => `memfsd_${name}${suffix} ${value}\n`).join("");

/** A limit that does not exist has no sample. */
const gauge = (name: string, help: string, value: number | null): string =>
  value === null ? "" : family(name, "gauge", help, [["", value]]);

export const formatMetrics = ({
  version,
  uptimeSeconds,
  bytes,
  inodes,
  memory,
  requests,
  snapshots,
  overdraft,
  lostBytes,
}: Status): string =>
  [
    family("build_info", "gauge", "The version of the daemon.", [[`{version="${version}"}`, 1]]),
    gauge("uptime_seconds", "Time since the daemon started.", uptimeSeconds),
    gauge("used_bytes", "Data in the mount.", bytes.used),
    gauge("limit_bytes", "The most data that the mount holds.", bytes.allowed),
    gauge("overdraft_bytes", "Written-back data that is kept beyond the mount's limits.", overdraft.used),
    gauge("overdraft_limit_bytes", "The most that the overdraft holds.", overdraft.allowed),
    gauge("past_quota_bytes", "Data that users or groups own beyond their quotas.", overdraft.pastQuotas),
    family("lost_bytes_total", "counter", "Written-back data that did not fit in the overdraft.", [["", lostBytes]]),
    gauge("used_inodes", "Inodes in the mount.", inodes.used),
    gauge("limit_inodes", "The most inodes that the mount holds.", inodes.allowed),
    gauge("snapshot_bytes", "What snapshots hold beyond the live tree.", snapshots.bytes.used),
    gauge("snapshot_limit_bytes", "The most that snapshots may hold.", snapshots.bytes.allowed),
    gauge("daemon_memory_bytes", "Resident memory of the daemon, without file contents.", memory.daemon),
    gauge("data_memory_bytes", "Memory that file contents take.", memory.data),
    gauge("memory_limit_bytes", "Memory that the daemon may use.", memory.limit),
    gauge("waiting_requests", "Requests that are set aside, waiting.", requests.waiting),
    family(
      "requests_total",
      "counter",
      "FUSE requests, by operation and by errno, which is ok for a success.",
      Object.entries(requests.byOperation).flatMap(([operation, results]) =>
        Object.entries(results).map(([errno, count]): Sample => [`{operation="${operation}",errno="${errno}"}`, count]),
      ),
    ),
    family("request_duration_seconds", "histogram", "Time from reading a request to having answered it.", [
      ...requests.latency.map(({ seconds, count }): Sample => [`_bucket{le="${seconds}"}`, count]),
      ['_bucket{le="+Inf"}', requests.total],
      ["_sum", requests.seconds],
      ["_count", requests.total],
    ]),
  ].join("");
