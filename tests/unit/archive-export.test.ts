import { describe, expect, test } from "bun:test";
import { readFileSync, writeFileSync } from "node:fs";
import { writeTar } from "../../src/tar/tar-writer.ts";
import { expectedTree, file, inodesOf, scratch, seedable, seededTree, tarOf, time } from "../samples/archives.ts";
import { EVERYTHING, PORTABLE } from "../samples/export-v1.ts";
import { needs } from "../support/requirements.ts";

const SAMPLE = `${import.meta.dir}/../samples/export-v1.tar`;

describe("an export", () => {
  test("in format 1 still seeds the tree that it was made from", async () => {
    expect(await seededTree(SAMPLE)).toEqual(expectedTree(EVERYTHING));
  });

  test("is written as the sample of format 1 was", () => {
    expect(tarOf(...EVERYTHING).equals(readFileSync(SAMPLE))).toBe(true);
  });

  test("keeps access times, and the earliest and latest times", async () => {
    const times = { accessTime: time(-(2n ** 63n), 1), modifyTime: time(2n ** 63n - 1n, 999_999_999) };
    using target = seedable();
    await target.seed(tarOf(file("file", "text", times)));
    expect(inodesOf(target.fs).get("file")).toMatchObject(times);
  });

  test("comes lazily, in fresh buffers of at most 1 MiB", () => {
    const size = 2n ** 62n;
    const read = (offset, into) => into.fill(Number(offset >> 19n));
    const buffers = writeTar([file("huge", "", { size, spans: [{ offset: 0n, length: size }], read })]).take(3);
    expect(buffers.toArray().map((buffer) => [buffer.length, buffer.at(-1)])).toEqual(
      [0, 1, 3].map((last) => [1 << 20, last]),
    );
  });

  test("refuses an entry that could not be read back", () => {
    const xattrs = new Map(Array.from({ length: 257 }, (_, index) => [`user.${index}`, "x".repeat(65536)]));
    expect(() => tarOf(file("heavy", "", { xattrs }))).toThrow(`headers pass the limit of 16 MiB, at "heavy"`);
    expect(() => tarOf(file(`${"a/".repeat(100_000)}a`))).toThrow("limit of 100000 levels");
  });
});

const EXTRACTIONS = {
  tar: "tar --numeric-owner --acls --xattrs --xattrs-include='*' --warning=no-timestamp -xpf",
  bsdtar: "bsdtar --numeric-owner -xpf",
};

for (const [tool, extract] of Object.entries(EXTRACTIONS)) {
  needs("root", tool).test(`${tool} restores an export in silence`, async () => {
    using host = scratch();
    writeFileSync(`${host.path}/export.tar`, tarOf(...PORTABLE));
    expect(host.sh(`mkdir tree; cd tree; ${extract} ../export.tar 2>&1`)).toBe("");
    // bsdtar leaves the times of the directory that it is run in.
    const { "": _, ...expected } = expectedTree(PORTABLE);
    expect(await seededTree(`${host.path}/tree`)).toEqual({ ...expected, "": expect.anything() });
  });

  needs(tool).test(`${tool} lists every kind of entry, and extracts a socket as an empty file`, () => {
    using host = scratch();
    expect(host.sh(`${tool} -tf ${SAMPLE}`).split("\n")).toHaveLength(EVERYTHING.length);
    expect(host.sh(`${tool} -xf ${SAMPLE} socket; stat -c %F socket`)).toBe("regular empty file");
  });
}
