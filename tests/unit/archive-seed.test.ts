import { describe, expect, test } from "bun:test";
import { closeSync, mkdirSync, openSync, writeFileSync } from "node:fs";
import { gzipSync, zstdCompressSync } from "node:zlib";
import {
  acl,
  directory,
  entry,
  file,
  hardLink,
  inodesOf,
  member,
  pax,
  rawTar,
  refusalOf,
  scratch,
  seedable,
  seededTree,
  symlink,
  tarOf,
  time,
  treeOf,
} from "../samples/archives.ts";
import { PORTABLE } from "../samples/export-v1.ts";
import { needs } from "../support/requirements.ts";
import { asUser } from "../support/syscalls.ts";

const textsOf = (tree) =>
  Object.fromEntries(Object.entries(tree).flatMap(([path, { runs }]) => (runs.length > 0 ? [[path, runs[0][1]]] : [])));

describe("a seed", () => {
  test("makes missing parents 0755, owned by the root's owner, with nothing inherited", async () => {
    const xattrs = new Map([["system.posix_acl_default", acl([1, 7], [2, 7, 9], [4, 0], [16, 7], [32, 0])]]);
    const archive = tarOf(entry("a", 0o42700, { gid: 9, xattrs }), file("a/b/c"));
    const tree = await seededTree(archive, {}, { uid: 3, gid: 4 });
    expect([tree["a/b"].mode, tree["a/b"].uid, tree["a/b"].gid, tree["a/b"].xattrs]).toEqual([0o40755, 3, 4, {}]);
  });

  test("gives every entry to the owner that it is told", async () => {
    const tree = await seededTree(tarOf(...PORTABLE), { owner: { uid: 11, gid: 12 } });
    expect(new Set(Object.values(tree).map(({ uid, gid }) => `${uid}:${gid}`))).toEqual(new Set(["11:12"]));
  });

  test("leaves the root what it is told to keep", async () => {
    const archive = tarOf(directory("", { uid: 1, gid: 2, modifyTime: time(5) }));
    const rootWith = async (keepsRoot) => (await seededTree(archive, { keepsRoot }, { uid: 3, gid: 4 }))[""];
    expect(await rootWith(["mode", "gid"])).toMatchObject({ mode: 0o41777, uid: 1, gid: 4, modifyTime: time(5) });
    expect(await rootWith(["uid"])).toMatchObject({ mode: 0o40755, uid: 3, gid: 2 });
  });

  test("strips a leading slash, and dots that say nothing", async () => {
    const tree = await seededTree(tarOf(file("/etc//./a", "a"), hardLink("./b", "//etc/a")));
    expect(textsOf(tree)).toEqual({ "etc/a": "a", b: "a" });
  });

  test("replaces an earlier entry, and never writes through it", async () => {
    const earlier = [file("a", "old"), hardLink("b", "a"), symlink("c", "b"), directory("d"), file("e")];
    const later = [
      file("a", "new"),
      hardLink("a", "a"),
      file("c", "c"),
      file("d", "d"),
      directory("e"),
      file("e/f", "f"),
    ];
    const tree = await seededTree(tarOf(...earlier, ...later));
    expect(textsOf(tree)).toEqual({ a: "new", b: "old", c: "c", d: "d", "e/f": "f" });
  });

  test("goes over an earlier seed, whose flags and directory times stay", async () => {
    using target = seedable();
    const locked = { flags: 0x10, modifyTime: time(5) };
    await target.seed(tarOf(directory("d", locked), file("d/a", "old", locked), hardLink("b", "d/a")));
    expect(await target.seed(tarOf(file("d/a", "new"), file("d/c", "c")))).toBeUndefined();
    expect(treeOf(target.fs)).toMatchObject({ d: locked, b: locked, "d/a": { flags: 0, runs: [[0n, "new"]] } });
  });

  test("takes global pax records as defaults", async () => {
    const members = [pax({ uid: "5" }, "g"), member({ name: "a" }), pax({ uid: "6" }), member({ name: "b" })];
    expect(await seededTree(rawTar(...members))).toMatchObject({ a: { uid: 5 }, b: { uid: 6 } });
  });

  test("leaves out attributes that Linux cannot have", async () => {
    const xattrs = (name) => ({ xattrs: new Map([[name, "x"]]) });
    const tree = await seededTree(
      tarOf(file("a", "", xattrs("com.apple.quarantine")), symlink("b", "a", xattrs("user.x"))),
    );
    expect([tree.a.xattrs, tree.b.xattrs]).toEqual([{}, {}]);
  });

  test("is plain even if its first name looks like a compressor's magic", async () => {
    expect(textsOf(await seededTree(rawTar(member({ name: "BZh9" }, "x"))))).toEqual({ BZh9: "x" });
  });

  test.each([
    ["gzip", gzipSync],
    ["zstd", zstdCompressSync],
  ])("may be %s in several members", async (_, compress) => {
    const plain = tarOf(...PORTABLE);
    const packed = Buffer.concat([compress(plain.subarray(0, 3000)), compress(plain.subarray(3000))]);
    expect(await seededTree(packed)).toEqual(await seededTree(plain));
  });

  test("may expand without bound to what the mount keeps", async () => {
    const size = 96n << 20n;
    const zeros = file("zeros", "", { size, spans: [{ offset: 0n, length: size }] });
    expect(await refusalOf(zstdCompressSync(tarOf(zeros)), { blocks: 96 << 8 })).toBeUndefined();
  });

  test("may come through a pipe", async () => {
    using host = scratch();
    writeFileSync(`${host.path}/seed.tgz`, gzipSync(tarOf(file("a", "piped"))));
    host.sh("mkfifo pipe");
    await using _ = Bun.spawn(["sh", "-c", "exec cat seed.tgz > pipe"], { cwd: host.path });
    expect(textsOf(await seededTree(`${host.path}/pipe`))).toEqual({ a: "piped" });
  });
});

describe("a tree 10,000 deep", () => {
  const DEPTH = 10_000;
  const ROOMY = { inodes: 2 * DEPTH };

  test("seeds from an archive", async () => {
    const levels = Array.from({ length: DEPTH }, (_, index) => directory(`${"d/".repeat(index)}d`));
    using target = seedable(ROOMY);
    expect(await target.seed(zstdCompressSync(tarOf(...levels)))).toBeUndefined();
    expect(inodesOf(target.fs).size).toBe(DEPTH + 1);
  });

  test("seeds from a directory", async () => {
    using host = scratch();
    let fd = openSync(host.path, "r");
    for (let depth = 0; depth < DEPTH; depth++) {
      const parent = fd;
      mkdirSync(`/proc/self/fd/${parent}/d`);
      fd = openSync(`/proc/self/fd/${parent}/d`, "r");
      closeSync(parent);
    }
    closeSync(fd);
    host.sh("touch last");
    using target = seedable(ROOMY);
    expect(await target.seed(host.path)).toBeUndefined();
    expect(inodesOf(target.fs).size).toBe(DEPTH + 2);
  });
});

describe("a directory", () => {
  test("is reached through a symbolic link, and none below it is followed", async () => {
    using host = scratch();
    host.sh("mkdir tree other; touch other/file; ln -s ../other tree/link; ln -s tree top");
    const tree = await seededTree(`${host.path}/top`);
    expect(Object.entries(tree).map(([path, { target }]) => [path, target])).toEqual([
      ["", undefined],
      ["link", "../other"],
    ]);
  });

  needs("chattr").test("keeps its flags, its sockets, and times before 1970", async () => {
    using host = scratch();
    host.sh("touch -d @-0.75 file; chattr +dA file");
    using _ = Bun.listen({ unix: `${host.path}/socket`, socket: { data() {} } });
    const tree = await seededTree(host.path);
    expect(tree.file).toMatchObject({ flags: 0xc0, modifyTime: time(-1, 250_000_000) });
    expect(tree.socket.mode >> 12).toBe(0o14);
  });

  needs("root").test("with a file that may not be read is refused", async () => {
    using host = scratch();
    host.sh("chmod 755 .; mkdir -m 755 sub; touch sub/secret; chmod 0 sub/secret");
    const { readDirectory } = await import("../../src/seed/directory-reader.ts");
    const entries = readDirectory(host.path);
    await entries.next();
    await entries.next();
    const third = asUser({ uid: 54321 }, () => entries.next());
    await expect(third).rejects.toThrow(`cannot read "sub/secret": Permission denied`);
  });
});

describe("archives of other programs", () => {
  /** Seeds from what `command` makes of a tree on the host, and from that tree itself. */
  const throughArchive = async (prepare, command) => {
    using host = scratch();
    writeFileSync(`${host.path}/portable.tar`, tarOf(...PORTABLE));
    host.sh(`mkdir tree; cd tree; ${prepare}; (${command}) > ../archive`);
    return [await seededTree(`${host.path}/archive`), await seededTree(`${host.path}/tree`)];
  };

  const RICH = `tar --numeric-owner --acls --xattrs --xattrs-include='*' -xpf ../portable.tar
    setfattr -n 'user.odd=%3D name' -v 0x00ff text`;
  const GNU_PAX = "tar --format=posix --acls --xattrs -Scf - .";

  for (const command of [
    ...["0.0", "0.1", "1.0"].map((version) => `${GNU_PAX} --sparse-version=${version}`),
    "bsdtar --format=pax -cf - .",
  ]) {
    needs("root", "setfattr", command.split(" ")[0]).test(`${command} keeps everything`, async () => {
      const [fromArchive, fromHost] = await throughArchive(RICH, command);
      expect(fromArchive).toEqual(fromHost);
    });
  }

  const PLAIN = "mkdir d; echo text > d/file; ln d/file hard; ln -s d/file soft";
  const SPLIT = `${PLAIN}; n=$(printf %090d 0); mkdir $n; echo long > $n/$n`;
  const SPARSE = "for n in $(seq 60); do echo $n | dd of=sparse bs=8k seek=$n status=none; done; truncate -s 9G sparse";
  const LONG = `${SPLIT}; ln -s $n/$n far; ln $n/$n z; ${SPARSE}`;
  const at = (seconds) => `find . -exec touch -h -d @${seconds} {} +`;
  const CASES = [
    [`${PLAIN}; ${at(1000)}`, "tar --format=v7 -cf - ."],
    [`${SPLIT}; ${at(1000)}`, "tar --format=ustar -cf - ."],
    [`${LONG}; ${at(-1000)}`, "tar --format=gnu -Scf - ."],
    [`${LONG}; ${at(2 ** 34)}`, "tar --format=oldgnu --label=label -g ../dump -Scf - ."],
    [`${PLAIN}; ${at(1000)}`, "tar -czf - . d/file"],
    [`${PLAIN}; ${at(1000)}`, "tar -cf - . | zstd", "zstd"],
    [`${PLAIN}; ${at(1000)}`, "tar -cf - . | pzstd -q", "pzstd"],
    [`${PLAIN}; setfacl -m u:daemon:r,g:daemon:w,m::r d; ${at(1000)}`, "tar --acls -cf - .", "setfacl"],
    [`${PLAIN}; ${at(1000)}`, "bsdtar --format=v7 -cf - ."],
    [`${LONG}; chattr +dA d; ${at(1000)}`, "bsdtar --fflags -czf - . | cat", "chattr"],
    [`${SPLIT}; ${at(1000)}`, "bsdtar --format=gnutar --zstd -cf - . | cat"],
  ];
  for (const [prepare, command, ...tools] of CASES) {
    needs(command.split(" ")[0], ...tools).test(command, async () => {
      const [fromArchive, fromHost] = await throughArchive(prepare, command);
      expect(fromArchive).toEqual(fromHost);
    });
  }

  const NAME = "0".repeat(150);

  needs("git").test("git archive", async () => {
    const commit = "git init -q; git add .; git -c user.name=a -c user.email=a@example.com commit -qm first";
    const [tree] = await throughArchive(`${PLAIN}; echo long > ${NAME}; ${commit}`, "git archive --format=tgz HEAD");
    expect(textsOf(tree)).toEqual({ "d/file": "text\n", hard: "text\n", [NAME]: "long\n" });
    expect(tree.soft.target).toBe("d/file");
  });

  needs("npm").test("npm pack", async () => {
    const manifest = '{"name":"a","version":"1.0.0"}';
    const pack = "npm pack --silent --offline --no-update-notifier --cache ../cache >&2; cat a-1.0.0.tgz";
    const [tree] = await throughArchive(`printf '${manifest}' > package.json; echo long > ${NAME}`, pack);
    expect(textsOf(tree)).toEqual({ "package/package.json": manifest, [`package/${NAME}`]: "long\n" });
  });
});
