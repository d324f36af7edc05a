/** The comparison with tmpfs where the daemon cannot take its callers at face value. */
import { expect } from "bun:test";
import { join } from "node:path";
import { run } from "../../support/commands.ts";
import { userNamespace } from "../../support/namespaces.ts";
import { needs } from "../../support/requirements.ts";
import { compareWithTmpfs, mountBoth } from "./compare.ts";
import { failed } from "./linux.ts";

const seed = Number(process.env.COMPARISON_SEED ?? 1);
const runs = Math.ceil(Number(process.env.COMPARISON_RUNS ?? 50) / 10);
const options = "size=64M,nr_inodes=4096";
const SUID = ["-o", "suid"];

/** Root is an ordinary user outside. The real root is mapped too, so that the checkout can be read wherever it lies. */
const SHIFTED_IDS = "0 200000 4000000100\n4100000000 0 1\n";

const test = (name, body) => needs("root", "fuse", "nsenter").test(name, body, 120_000 + runs * 3000);

const PLACES = {
  "with -o suid": { flags: SUID },
  "with -o suid and the writeback cache": { flags: SUID, cache: "writeback" },
  "with -o suid and no cache": { flags: SUID, cache: "none" },
  "with -o idmap": { flags: ["-o", "idmap"] },
  "with the daemon in another PID namespace": { inSidecar: true },
  "with the daemon in another PID namespace and -o suid": { inSidecar: true, flags: SUID },
  "through an overlay": { inOverlay: true },
  "through an overlay with -o suid": { inOverlay: true, flags: SUID },
};

for (const [place, setup] of Object.entries(PLACES)) {
  test(`calls on files with privileges do the same ${place}`, async () => {
    const steps = await compareWithTmpfs({ options, seed, runs, focus: "privileges", ...setup });

    expect(steps.filter(({ result }) => !failed(result)).length).toBeGreaterThan(steps.length / 3);
  });
}

for (const flags of [[], SUID]) {
  test(`calls on files with privileges do the same from a user namespace ${flags.join(" ")}`, async () => {
    using namespace = await userNamespace(SHIFTED_IDS);
    const { unmount, ...mounts } = await mountBoth({ options, flags });
    await using _ = { [Symbol.asyncDispose]: unmount };

    const setup = JSON.stringify({ mounts, seed, runs, focus: "privileges" });
    const successes = run([...namespace.enter, process.execPath, join(import.meta.dir, "compare-on-mounts.ts"), setup]);

    expect(Number(successes)).toBeGreaterThan(1 / 3);
  });
}
