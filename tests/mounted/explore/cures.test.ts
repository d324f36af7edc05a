/** What a report says beside the bug: who made the calls, where it can happen, and what cures it. */
import { expect, test } from "bun:test";
import { constants } from "node:fs";
import { memfsd } from "../../support/cli.ts";
import { exploreScripts, faulty } from "../../support/exploring.ts";
import { O_TMPFILE } from "../../support/files.ts";
import { needs } from "../../support/requirements.ts";

const IS_SAVED = "if grep -q saved; then grep -qx new notes; else grep -qx -e old -e new notes; fi";

const textOf = async (fs, workload, check) =>
  (await memfsd("explore", "crashes", fs.path, "--workload", workload, "--check", check)).stdout;

needs("fuse").describe("a report", () => {
  test("names the program of each call, and in its text only where that changes", async () => {
    await using fs = await faulty({ notes: "old\n" });
    const workload = "echo new | tee 'a\x1bb' >/dev/null && mv a?b notes";
    const { findings } = await exploreScripts("crashes", fs, workload, IS_SAVED);
    expect(findings[0].calls.map(({ program }) => program)).toEqual(["tee a\x1bb", "tee a\x1bb", "mv a\x1bb notes"]);
    const calls = (await textOf(fs, workload, IS_SAVED)).split("\n").slice(3, 6);
    expect(calls.map((line) => line.slice(43))).toEqual(["tee a\\x1bb", "", "mv a\\x1bb notes"]);
  });

  test("ends with the syncs that make every state pass, and the program with them passes", async () => {
    await using fs = await faulty({ notes: "old\n" });
    const text = await textOf(fs, "echo new > tmp && mv tmp notes && echo saved", IS_SAVED);
    const [claim, ...syncs] = text.trim().split("\n\n").at(-1).split("\n");
    expect(syncs.sort()).toEqual(['  fsync . before print "saved"', "  fsync tmp before rename tmp -> notes"]);
    const cured = "echo new > tmp && sync tmp && mv tmp notes && sync . && echo saved";
    const { status, states } = await exploreScripts("crashes", fs, cured, IS_SAVED);
    expect([status, claim]).toEqual([0, `With these 2 fsyncs added, all ${states} states pass.`]);
  });

  test("adds a sync to each round of a loop", async () => {
    await using fs = await faulty({ notes: "old\n" });
    const workload = "for n in 1 2 3; do echo new > tmp$n && mv tmp$n notes; done";
    const { cure } = await exploreScripts("crashes", fs, workload, IS_SAVED);
    expect(cure).toMatchObject({ result: "cured", syncs: [{ op: "fsync", path: "tmp1", times: 3 }] });
  });

  test("says when no sync cures it", async () => {
    await using fs = await faulty({ notes: "old\n" });
    expect(await textOf(fs, "echo new > notes", IS_SAVED)).toMatch(/rename it over notes.*\n\nNo sync cures it.\n$/);
  });

  test("asks for no sync where it has said that none cures it", async () => {
    await using fs = await faulty({ notes: "old\n" });
    const workload = "rm notes; touch notes; echo new > tmp; sync tmp; mv tmp notes";
    const { cure } = await exploreScripts("crashes", fs, workload, "test -e notes");
    expect(cure).toMatchObject({ result: "incurable", remedy: expect.stringContaining("Even a kill") });
  });

  needs("perl").test("has words for a file that gets its first name by a link", async () => {
    await using fs = await faulty({ notes: "old\n" });
    const link = `perl -e 'sysopen F, ".", ${O_TMPFILE | constants.O_RDWR}; syswrite F, "new"; exec qw(ln -L /proc/self/fd/0 tmp) if open STDIN, "<&F"'`;
    const text = await textOf(fs, `${link} && mv tmp notes`, IS_SAVED);
    expect(text).toContain("Call fsync on a file with no name before linking it.");
    expect(text).toContain("fsync (deleted) before");
  });

  test("says that a state takes btrfs, and only then", async () => {
    await using fs = await faulty({ index: "none", "objects/other": "" });
    const check = "! grep -q blob index || test -s objects/blob";
    const store = "echo data > objects/tmp && sync objects/tmp && ln objects/tmp objects/blob";
    const index = "echo blob > lock && sync lock && mv lock index && echo next > lock && sync lock";
    expect(await textOf(fs, `${store} && ${index}`, check)).toContain("takes btrfs");
    const unsynced = await exploreScripts("crashes", fs, "echo data > objects/blob && echo blob >> index", check);
    expect(unsynced.findings).toMatchObject([{ needsBtrfs: false }, { needsBtrfs: false }]);
  });

  test("asks a program that stopped at a failed fsync for a better recovery", async () => {
    await using fs = await faulty({ log: "one\n" });
    const check = `[ "$(tr -dc '\\0' < log | wc -c)" = 0 ]`;
    const { findings } = await exploreScripts("errors", fs, "echo two >> log && sync log && echo saved", check);
    expect(findings.map(({ remedy }) => remedy)).toEqual([expect.stringMatching(/^Stopping is not enough.*checksum/)]);
  });
});
