/** Archives that are unusual or flawed, and that GNU tar extracts. */
import { expect, test } from "bun:test";
import { randomBytes } from "node:crypto";
import { gzipSync } from "node:zlib";
import {
  acl,
  directory,
  file,
  hardLink,
  member,
  pax,
  rawTar,
  refusalOf,
  seedable,
  seededTree,
  symlink,
  tarOf,
  treeOf,
} from "../samples/archives.ts";
import { needs } from "../support/requirements.ts";

const outcomeOf = async (archive) => {
  using target = seedable();
  expect(await target.seed(archive)).toBeUndefined();
  return { tree: treeOf(target.fs), warnings: target.warnings };
};

test.each([0, 100, 512, 700])("%i bytes of the end blocks seed, with a warning", async (length) => {
  const archive = Buffer.concat([member({}, "pear"), Buffer.alloc(length)]);
  for (const source of [archive, gzipSync(archive)]) {
    const { tree, warnings } = await outcomeOf(source);
    expect(tree.file.runs).toEqual([[0n, "pear"]]);
    expect(warnings).toEqual([expect.stringContaining('may have been cut short after "file"')]);
  }
});

test("an entry of an unknown type is a file, with a warning", async () => {
  const { tree, warnings } = await outcomeOf(rawTar(member({ typeflag: "Q" }, "pear")));
  expect(tree.file.runs).toEqual([[0n, "pear"]]);
  expect(warnings).toEqual([expect.stringContaining('unknown type "Q"')]);
});

for (const [program, ...flags] of [["xz", "-0"], ["xz", "-0", "--format=lzma"], ["bzip2"]]) {
  needs(program).test(`${[program, ...flags].join(" ")} seeds if it is whole, and is named if it fails`, async () => {
    const plain = tarOf(directory(""), file("a", randomBytes(600_000).toString("latin1")));
    const packed = Bun.spawnSync([program, ...flags], { stdin: plain }).stdout;
    expect(await outcomeOf(packed)).toEqual({ tree: await seededTree(plain), warnings: [] });
    for (const end of [-1, 300_000]) {
      expect(await refusalOf(packed.subarray(0, end))).toContain(`the program ${program} failed with status`);
    }
    expect(await refusalOf(packed, { blocks: 1 })).toContain("too large");
  });
}

test.each(["real", "./real/", "/d/real", "../d/real", "../../../d/real", "next", "/deep/.."])(
  "a path and a hard link lead through a link to %s",
  async (target) => {
    const links = [symlink("d/next", "real"), symlink("deep", "d/real/sub"), symlink("d/s", target)];
    const tree = await seededTree(
      tarOf(directory("d/real/sub"), ...links, file("d/s/new/f"), hardLink("h", "d/s/new/f")),
    );
    expect([tree["d/real/new/f"].links, tree.h.links, tree["d/s"].target]).toEqual([2, 2, target]);
  },
);

test("a link that has been replaced leads to its new target", async () => {
  const before = [file("a/f", "a"), file("b/f", "b"), symlink("s", "a"), hardLink("x", "s/f")];
  const tree = await seededTree(tarOf(...before, symlink("s", "b"), hardLink("y", "s/f")));
  expect([tree.x.runs, tree.y.runs]).toEqual([[[0n, "a"]], [[0n, "b"]]]);
});

test.each([
  ["user:no-such-one:rwx", 6, 5],
  ["user:no-such-one:r--", 4, 4],
  ["user:no-such-one:---", 0, 0],
  ["group:no-such-one:r--", 6, 4],
])("an ACL loses %s, and grants no more", async (stranger, groups, other) => {
  const text = `user::rwx,user:7:rwx,${stranger},group::rw-,group:8:rw-,mask::r-x,other::rwx`;
  const records = pax({ "SCHILY.acl.access": text, "SCHILY.acl.default": text });
  const { tree, warnings } = await outcomeOf(rawTar(records, member({ typeflag: "5" })));
  const expected = acl([1, 7], [2, 7, 7], [4, groups], [8, groups, 8], [16, 5], [32, other]);
  expect(Object.values(tree.file.xattrs)).toEqual([expected, expected]);
  expect(tree.file.mode).toBe(0o40750 | other);
  expect(warnings).toEqual([expect.stringContaining('"no-such-one" that does not exist here')]);
});

test("only the last extended header counts, and a name ends at a NUL", async () => {
  const tree = await seededTree(rawTar(pax({ uid: "5" }), pax({ path: "a\0b" }), member({})));
  expect([Object.keys(tree), tree.a.uid]).toEqual([["", "a"], 0]);
});

test("the owner -1 gives way to whoever mounts", async () => {
  const archive = rawTar(pax({ uid: "4294967295", gid: "9" }), member({ mode: 0o6755n }));
  expect((await seededTree(archive, {}, { uid: 3 })).file).toMatchObject({ uid: 3, gid: 9, mode: 0o102755 });
});
