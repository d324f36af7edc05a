import { expect, test } from "bun:test";
import { constants } from "node:fs";
import {
  contents,
  counting,
  create,
  MiB,
  makeDirectory,
  makeFile,
  O_TMPFILE,
  open,
  PAGE,
  rename,
  UNPRIVILEGED_KINDS,
  withFile,
} from "../../support/files.ts";
import { filesystems } from "../../support/mounts.ts";
import { needs } from "../../support/requirements.ts";
import { enter } from "../../support/scratch.ts";
import { stat } from "../../support/status.ts";
import { asUser, must, sys } from "../../support/syscalls.ts";
import { refusal } from "../../support/trees.ts";
import { OWNER, STRANGER } from "../../support/users.ts";

// These run on memfsd alone, because few kernels are built with CONFIG_TMPFS_QUOTA.
// Root never meets a limit here: whether it may exceed one depends on CAP_SYS_RESOURCE, which containers drop.

const { O_CREAT, O_RDWR } = constants;
const LIMIT = 16 * PAGE;

const mountWith = (options) => enter(filesystems.memfsd(options));
const writeAs = (user, path, length, offset = 0) =>
  asUser(user, () => withFile(path, O_RDWR | O_CREAT, (file) => file.write(counting(length), offset), 0o666));
const createAs = (user, path) => asUser(user, () => create.file(path));

const SCOPES = {
  usrquota: { sharer: { ...STRANGER, uid: OWNER.uid }, other: { ...OWNER, uid: STRANGER.uid } },
  grpquota: { sharer: { ...STRANGER, gid: OWNER.gid }, other: { ...OWNER, gid: STRANGER.gid } },
};

// `sharer` has only the id in common with OWNER that the quota goes by, and `other` has only the other id.
for (const [scope, { sharer, other }] of Object.entries(SCOPES)) {
  const blocks = `${scope}_block_hardlimit=64k`;
  const inodes = `${scope}_inode_hardlimit=2`;

  needs("root", "fuse").describe(`${scope} on memfsd`, () => {
    test("a write is cut short at the limit and the next gives EDQUOT, for that id alone", async () => {
      await using _ = await mountWith(blocks);
      expect(writeAs(OWNER, "file", 2 * LIMIT)).toBe(LIMIT);
      expect(writeAs(OWNER, "file", 1, LIMIT)).toBe("EDQUOT");
      expect(contents("file")).toBe(counting(LIMIT));
      expect([writeAs(sharer, "sharer's", 1), writeAs(other, "other's", LIMIT)]).toEqual(["EDQUOT", LIMIT]);
    });

    test("pages are charged to the file, whoever writes them", async () => {
      await using _ = await mountWith(blocks);
      makeFile("file", "", { ...OWNER, mode: 0o666 });
      expect(writeAs(STRANGER, "file", 2 * LIMIT)).toBe(LIMIT);
      expect([writeAs(OWNER, "owner's", 1), writeAs(STRANGER, "stranger's", LIMIT)]).toEqual(["EDQUOT", LIMIT]);
    });

    test("holes and overwrites are free, and fallocate and copy_file_range are not", async () => {
      await using _ = await mountWith(blocks);
      using file = asUser(OWNER, () => open("file"));
      expect(refusal(() => asUser(OWNER, () => file.allocate(0, LIMIT + 1)))).toBe("EDQUOT");
      asUser(OWNER, () => {
        expect([file.truncate(MiB), file.allocate(0, LIMIT), file.write(counting(LIMIT))]).toEqual([0, 0, LIMIT]);
        expect(file.copyFrom(file, PAGE, { to: LIMIT })).toBe("EDQUOT");
      });
    });

    test("deleting, truncating and punching give the quota back at once", async () => {
      await using _ = await mountWith(blocks);
      const ways = [
        (path) => sys.unlink(path),
        (path) => sys.truncate(path, 0),
        (path) => withFile(path, O_RDWR, (file) => file.punch(0, LIMIT)),
      ];
      for (let round = 0; round < 30; round++) {
        expect([round, writeAs(OWNER, `file-${round}`, 2 * LIMIT)]).toEqual([round, LIMIT]);
        must(ways[round % ways.length](`file-${round}`));
      }
    });

    test("every kind of node counts as an inode, for that id alone, until it is deleted", async () => {
      await using _ = await mountWith(inodes);
      expect(asUser(OWNER, () => [create.directory("first"), create.symlink("second")])).toEqual([0, 0]);
      const calls = [
        ...UNPRIVILEGED_KINDS.map((kind) => () => create[kind]("third")),
        () => withFile(".", O_TMPFILE | O_RDWR),
      ];
      expect(calls.map((call) => refusal(() => asUser(sharer, call)))).toEqual(calls.map(() => "EDQUOT"));
      expect([createAs(other, "other's"), asUser(OWNER, () => rename("first", "moved"))]).toEqual([0, 0]);
      must(sys.rmdir("moved"));
      expect(createAs(OWNER, "third")).toBe(0);
    });

    test("chown moves a file's pages and its inode to the new id", async () => {
      await using _ = await mountWith(`${blocks},${inodes}`);
      expect([writeAs(OWNER, "given", LIMIT), createAs(OWNER, "kept")]).toEqual([LIMIT, 0]);
      must(sys.chown("given", other.uid, other.gid));
      expect(writeAs(OWNER, "new", LIMIT)).toBe(LIMIT);
      expect([writeAs(other, "second", 1), createAs(other, "third")]).toEqual(["EDQUOT", "EDQUOT"]);
    });

    test("id 0 has no limit", async () => {
      await using _ = await mountWith(`${blocks},${inodes}`);
      for (const name of ["first", "second", "third"]) {
        makeFile(name, "", { mode: 0o666 });
        expect(writeAs(STRANGER, name, 2 * LIMIT)).toBe(2 * LIMIT);
      }
    });
  });
}

needs("root", "fuse").describe("quotas together on memfsd", () => {
  test.each([
    ["pages", "grpquota_block_hardlimit=64k"],
    ["inodes", "grpquota_inode_hardlimit=1"],
  ])("chgrp to a group with no %s left gives EDQUOT and changes nothing", async (_, option) => {
    await using _mount = await mountWith(option);
    must(writeAs(STRANGER, "stranger's", LIMIT));
    makeFile("file", counting(LIMIT), { ...OWNER, mode: 0o4755 });
    const chgrp = (gid) => asUser({ ...OWNER, groups: [STRANGER.gid] }, () => sys.chown("file", OWNER.uid, gid));
    expect(refusal(() => chgrp(STRANGER.gid))).toBe("EDQUOT");
    expect(writeAs(OWNER, "still charged", 1)).toBe("EDQUOT");
    expect(chgrp(OWNER.gid)).toBe(0);
    must(sys.unlink("stranger's"));
    expect(chgrp(STRANGER.gid)).toBe(0);
  });

  test("the tighter of the user's and the group's limit holds, and a refusal charges neither", async () => {
    await using _ = await mountWith("usrquota_block_hardlimit=64k,grpquota_block_hardlimit=96k");
    const colleague = { ...STRANGER, gid: OWNER.gid };
    expect([writeAs(OWNER, "first", MiB), writeAs(colleague, "second", MiB)]).toEqual([LIMIT, LIMIT / 2]);
    expect(writeAs(colleague, "third", PAGE)).toBe("EDQUOT");
    expect(writeAs(STRANGER, "in another group", MiB)).toBe(LIMIT / 2);
  });

  test("a file is charged to the group that it inherits", async () => {
    await using _ = await mountWith("grpquota_block_hardlimit=64k");
    makeDirectory("shared", { ...OWNER, mode: 0o2777 });
    expect(writeAs(STRANGER, "shared/file", MiB)).toBe(LIMIT);
    expect(stat("shared/file").gid).toBe(OWNER.gid);
    expect([writeAs(OWNER, "owner's", 1), writeAs(STRANGER, "stranger's", 1)]).toEqual(["EDQUOT", 1]);
  });

  test("a mount that fills before the quota does gives ENOSPC", async () => {
    await using _ = await mountWith("size=64k,usrquota_block_hardlimit=1m");
    expect([writeAs(OWNER, "file", MiB), writeAs(OWNER, "file", 1, LIMIT)]).toEqual([LIMIT, "ENOSPC"]);
  });
});
