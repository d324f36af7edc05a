import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { mount } from "memfsd/test";
import { memfsd, runCommand } from "../../support/cli.ts";
import { needs } from "../../support/requirements.ts";

const BLOCK = 4096;
const blocks = (letters) => [...letters].map((letter) => letter.repeat(BLOCK)).join("");
const faulty = () => mount({ size: "8M", faults: true, files: { file: blocks("ab") } });
const DROP = { op: "fsync", errno: "EIO", times: 1, dropData: true };

/** `put LETTER N [FLAG]` fills block N, and `fail` is an fsync that must fail. */
const shell = async (fs, script) => {
  const put = `put() { printf %${BLOCK}s | tr ' ' $1 | dd of=file bs=${BLOCK} seek=$2 conv=notrunc iflag=fullblock $3; }`;
  const { status } = await runCommand(["bash", "-ec", `${put}; fail() { ! sync file; }; ${script}`], { cwd: fs.path });
  expect([script, status]).toEqual([script, 0]);
};

/** A letter for each block that is filled with one, "0" for zeros, and "?" for a mixture. */
const contents = (fs) =>
  readFileSync(`${fs.path}/file`, "latin1")
    .replaceAll("\0", "0")
    .replace(/.{1,4096}/gs, (block) => (new Set(block).size === 1 ? block[0] : "?"));

needs("fuse").describe("a rule that drops data", () => {
  test("leaves it readable, and off the disk until it is written again", async () => {
    await using fs = await faulty();
    await fs.snapshot("clean");
    for (const [script, readable, durable] of [
      ["put x 0; fail; sync file", "xb", "ab"],
      ["put x 0; fail; sync -d file; sync file; sync file", "xb", "ab"],
      ["put x 2; fail", "abx", "ab"],
      ["put x 2; fail; put y 3; sync file", "abxy", "ab0y"],
      ["put x 0; put y 1; fail; sync file; put x 0; sync file", "xy", "xb"],
      ["put x 0; fail; put x 0; sync file; put y 1; sync file", "xy", "xy"],
      ["put x 0; fail; put y 1 oflag=dsync", "xy", "ay"],
      ["put x 0; fail; put x 0 oflag=dsync; sync file", "xb", "xb"],
      [": > file; put x 0; fail; sync file", "x", "0"],
      ["put x 1; fail; truncate -s 4096 file; sync file", "a", "a"],
      ["fail; put x 0; sync file", "xb", "xb"],
    ]) {
      await fs.restore("clean");
      await using _ = await fs.fault(DROP);
      await shell(fs, script);
      const before = contents(fs);
      await fs.powerCut();
      expect([script, before, contents(fs)]).toEqual([script, readable, durable]);
    }
  });

  test("works on close, keeps the data from a torn cut, and is not the default", async () => {
    await using fs = await faulty();
    await fs.fault({ ...DROP, op: "close", after: 1 });
    await shell(fs, "put x 0 || true; sync file");
    await fs.powerCut();
    expect(contents(fs)).toBe("ab");
    for (const seed of [1, 2, 3, 4]) {
      await fs.fault(DROP);
      await shell(fs, "put x 0; put y 1; fail");
      await fs.powerCut({ seed });
      expect(contents(fs)).toBe("ab");
    }
    await fs.fault({ ...DROP, dropData: false });
    await shell(fs, "put x 0; fail; sync file");
    await fs.powerCut();
    expect(contents(fs)).toBe("xb");
  });

  test("is refused without an errno, or on other calls", async () => {
    await using fs = await faulty();
    for (const flags of ["--errno EIO", "--op fsync,write --errno EIO", "--op fsync --delay 1", "--op close"]) {
      const result = await memfsd("fault", "add", fs.path, "--drop-data", ...flags.split(" "));
      expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining("can drop data") });
    }
    expect(await fs.faults()).toEqual([]);
  });

  test.each([
    ["fsync", 0],
    ["close", 1],
  ])("on %s is part of an exploration's record", async (op, after) => {
    await using fs = await faulty();
    await fs.fault({ ...DROP, op, after });
    const { findings } = await fs
      .exploreCrashes({
        async workload({ mark }) {
          await shell(fs, "put x 0 || true; sync file || sync file");
          await mark("saved");
        },
        check: ({ marks }) => marks.length > 0 && expect(contents(fs)).toBe("xb"),
      })
      .catch((error) => error);
    expect(findings[0].calls).toContainEqual(expect.objectContaining({ fate: "failed", op, path: "file" }));
  });
});
