import { describe, expect, test } from "bun:test";
import { gzipSync, zstdCompressSync } from "node:zlib";
import { readTar } from "../../src/tar/tar-reader.ts";
import {
  directory,
  file,
  hardLink,
  latin1,
  member,
  pax,
  rawTar,
  refusalOf,
  symlink,
  tarOf,
} from "../samples/archives.ts";

const GOOD = tarOf(file("first", "1".repeat(1000)), file("second", "2"));

const flipped = (bytes, at) => Buffer.from(bytes.with(at, bytes.at(at) ^ 1));
const withRecords = (records, data = "") => rawTar(pax(records), member({}, data));
const sparse = (map, data = "") => withRecords({ "GNU.sparse.size": "100", "GNU.sparse.map": map }, data);
const SPARSE_1_0 = { "GNU.sparse.major": "1", "GNU.sparse.minor": "0", "GNU.sparse.realsize": "100" };

const REFUSALS = {
  "a missing source": ["/nonexistent/seed.tar", "cannot seed from /nonexistent/seed.tar: No such file or directory."],
  "an empty file": [latin1(""), "it is empty"],
  text: [latin1("text\n".repeat(200)), "it is not a tar archive"],
  "a short text": [latin1("text\n"), "it is not a tar archive"],
  zip: [latin1("PK\x03\x04"), "it is in zip format"],
  "a later format": [rawTar(pax({ comment: "memfsd export, format 2" }, "g")), "format 2, which needs a newer memfsd"],

  "a cut in the first header": [GOOD.subarray(0, 400), "truncated"],
  "a cut in a file": [GOOD.subarray(0, 2000), 'truncated, at "first"'],
  "a cut in a later header": [GOOD.subarray(0, 2600), 'truncated, after "first"'],
  "a cut after an extended header": [pax({ path: "a" }), "truncated"],
  "a cut in gzip's trailer": [gzipSync(GOOD).subarray(0, -1), "truncated: its gzip stream ends early"],
  "a cut in zstd's last block": [zstdCompressSync(GOOD).subarray(0, -1), "truncated: its zstd stream ends early"],
  "a wrong gzip checksum": [flipped(gzipSync(GOOD), -6), "corrupt: gzip says: incorrect data check"],
  "a wrong header checksum": [flipped(GOOD, 2560), 'the header at byte 2560 has a wrong checksum, after "first"'],
  "a header of zeros": [rawTar(member({}), Buffer.alloc(512), member({})), "a header is all zeros"],
  "a size that is no number": [rawTar(member({ size: "12x" })), 'size is not a number, at "file"'],
  "a negative size": [rawTar(member({ size: "\xff".repeat(12) })), "size is out of range"],
  "a malformed record": [rawTar(member({ typeflag: "x" }, "99 a=b\n"), member({})), "a pax record is malformed"],
  "records without an entry": [rawTar(pax({ path: "a" })), "an extended header has no entry"],
  "an owner past 32 bits": [withRecords({ uid: "4294967296" }), "uid is out of range"],
  "a time that is none": [withRecords({ mtime: "noon" }), 'mtime is "noon", which is not a time'],
  "part of a multi-volume archive": [rawTar(member({ typeflag: "M" })), 'type "M" are not supported, at "file"'],
  "an incomplete ACL": [withRecords({ "SCHILY.acl.access": "user::rwx" }), 'an ACL is not valid, at "file"'],
  "an ACL that FUSE cannot carry": [
    withRecords({
      "SCHILY.acl.access": `user::r,group::r,mask::r,other::r${Array.from({ length: 508 }, (_, id) => `,user:${id}:r`).join("")}`,
    }),
    "an ACL passes the limit of 511 entries",
  ],
  "two archives joined": [Buffer.concat([GOOD, Buffer.alloc(4096), GOOD]), "another archive follows its end"],
  "bytes after gzip": [Buffer.concat([gzipSync(GOOD), latin1("signature")]), "other bytes follow its gzip stream"],
  "overlapping runs": [sparse("0,2,1,2", "abcd"), "out of order"],
  "a run past the end": [sparse("99,2", "ab"), "lies past its end"],
  "a map for other data": [sparse("0,2", "abc"), "does not match its data"],
  "a symbolic link to nothing": [tarOf(symlink("link", "")), 'has no target, at "link"'],
  "a file for the root": [tarOf(file(".")), "the root is not a directory"],
  "a file over a full directory": [tarOf(file("d/a"), file("d")), 'a directory that is not empty, at "d"'],

  "a path with ..": [tarOf(file("a/../../b")), 'the path climbs out of the tree by "..", at "a/../../b"'],
  "a hard link with ..": [tarOf(hardLink("a", "../b")), 'the hard link climbs out of the tree by "..", at "a"'],
  "a loop of links": [tarOf(symlink("s", "t"), symlink("t", "s"), file("s/a")), '"s", which is a loop of symbolic'],
  "a link to the host": [tarOf(symlink("s", "/dev/shm"), file("s/a")), 'link to nothing in the mount, at "s/a"'],
  "a hard link to the host": [tarOf(symlink("s", "../../etc"), hardLink("b", "s/passwd")), "nothing in the mount"],
  "a path through a link to a file": [
    tarOf(file("a"), symlink("s", "a"), file("s/b")),
    '"s", which is not a directory',
  ],
  "a path through a file": [tarOf(file("a"), file("a/b")), '"a", which is not a directory, at "a/b"'],
  "a hard link to nothing": [tarOf(hardLink("a", "b")), '"b", which no earlier entry has made, at "a"'],
  "a hard link to a directory": [tarOf(directory("d"), hardLink("a", "d")), 'to the directory "d", at "a"'],

  "a long name": [tarOf(file("n".repeat(256))), "the limit of 255 bytes"],
  "a long target": [tarOf(symlink("s", "n".repeat(4096))), "target that of 4095"],
  "a large attribute": [
    withRecords({ "SCHILY.xattr.user.a": "v".repeat(65537) }),
    '"user.a" passes the limit of 64 KiB',
  ],
  "a deep path": [withRecords({ path: `${"a/".repeat(100_000)}a` }), "limit of 100000 levels"],
  "a huge zstd window": [latin1("\x28\xb5\x2f\xfd\0\xa0\x01\0\0"), "zstd window passes the limit of 128 MiB"],
  "a huge header": [member({ typeflag: "L", size: 1n << 32n }), "headers pass the limit of 16 MiB"],
  "a huge sparse map": [withRecords(SPARSE_1_0, "99999999\n".padEnd(512, "\0")), "limit of 1048576 runs"],
  "a huge declared size": [
    withRecords({ size: String(2n ** 62n) }),
    'too large for the mount, at "file".\nRaise --size.',
  ],
  "a size past 63 bits": [withRecords({ size: String(2n ** 63n) }), "a size is out of range"],
};

describe("a seed is refused for", () => {
  for (const [name, [source, message]] of Object.entries(REFUSALS)) {
    test(name, async () => expect(await refusalOf(source)).toContain(message));
  }

  test("one block more than --size", async () => {
    expect(await refusalOf(GOOD, { blocks: 2 })).toBeUndefined();
    expect(await refusalOf(GOOD, { blocks: 1 })).toEndWith('too large for the mount, at "second".\nRaise --size.');
    expect(
      await refusalOf(
        tarOf(
          file("a", [
            [0n, "a"],
            [8192n, "b"],
          ]),
        ),
        { blocks: 1 },
      ),
    ).toEndWith("Raise --size.");
  });

  test("one inode more than --inodes", async () => {
    expect(await refusalOf(GOOD, { inodes: 3 })).toBeUndefined();
    expect(await refusalOf(GOOD, { inodes: 2 })).toEndWith('no inodes left, at "second".\nRaise --inodes.');
  });

  test("a compression bomb that the tree does not keep", async () => {
    const frame = zstdCompressSync(member({}, "\0".repeat(1 << 22)));
    expect(await refusalOf(Buffer.concat(Array(10_000).fill(frame)))).toContain(
      "expands to far more than the tree keeps",
    );
  });
});

describe("endless input ends at a limit:", () => {
  const readEndless = (start, repeated) =>
    Array.fromAsync(
      readTar(
        (async function* () {
          yield start;
          for (;;) yield repeated;
        })(),
      ),
    );

  test.each(["x", "g", "L"])("headers of type %s", async (typeflag) => {
    await expect(readEndless(latin1(""), member({ typeflag }))).rejects.toThrow("headers pass the limit");
  });

  test("padding", async () => {
    await expect(readEndless(GOOD, Buffer.alloc(1 << 20))).rejects.toThrow("what follows the end of the archive");
  });

  test("a line of a sparse map", async () => {
    const start = Buffer.concat([pax(SPARSE_1_0), member({ size: 1n << 32n })]);
    await expect(readEndless(start, Buffer.alloc(512, "1"))).rejects.toThrow("has no end");
  });
});
