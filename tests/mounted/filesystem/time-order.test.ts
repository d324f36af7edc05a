import { expect, test } from "bun:test";
import { open } from "../../support/files.ts";
import { mountTmpfs, onBothFilesystems } from "../../support/mounts.ts";
import { stat } from "../../support/status.ts";

const ROUNDS = Array.from({ length: 200 }, (_, round) => round);

onBothFilesystems("the order of times", (mount) => {
  test.each([
    ["later", false],
    ["later", true],
    ["earlier", false],
    ["earlier", true],
  ])(
    "agrees with a file written %s on another filesystem (the first one's time was read: %p)",
    async (when, isRead) => {
      await using here = await mount();
      await using elsewhere = await mountTmpfs();
      const [from, to] = when === "later" ? [here, elsewhere] : [elsewhere, here];
      const isOutOfOrder = (round) => {
        using first = open(`${from.path}/${round}`);
        using second = open(`${to.path}/${round}`);
        if (isRead) stat(first);
        first.write("x");
        second.write("x");
        return stat(first).mtime > stat(second).mtime;
      };
      expect(ROUNDS.filter(isOutOfOrder)).toEqual([]);
    },
  );

  test("gives each change a later time than the last", async () => {
    await using here = await mount();
    using file = open(`${here.path}/file`);
    const times = ROUNDS.map(() => file.write("x") && stat(file).mtime);
    expect(times.filter((time, round) => round > 0 && time <= times[round - 1])).toEqual([]);
  });
});
