/** A crash shows as a rejection, since only a problem gives a message. */

import { expect } from "bun:test";
import { gzipSync, zstdCompressSync } from "node:zlib";
import * as fc from "fast-check";
import { isHeader } from "../../src/tar/tar-header.ts";
import {
  directory,
  entry,
  expectedTree,
  member,
  pax,
  rawTar,
  refusalOf,
  seedable,
  seededTree,
  tarOf,
  time,
} from "../samples/archives.ts";
import { EVERYTHING } from "../samples/export-v1.ts";
import { holds } from "../support/fuzzing.ts";

const runs = 200;

const seedsOrIsRefused = async (archive, count) => {
  const refusal = await refusalOf(archive);
  expect(refusal ?? "seeded").toMatch(/^(seeded$|memfsd: cannot seed)/);
  count(refusal === undefined ? "seeded" : "refused");
};

const bytes = (min, minLength, maxLength) =>
  fc.uint8Array({ min, minLength, maxLength, size: "max" }).map((array) => Buffer.from(array).toString("latin1"));
const compressors = fc.constantFrom((plain) => plain, gzipSync, zstdCompressSync);

const SAMPLE = tarOf(...EVERYTHING);
const BLOCKS = Array.from({ length: SAMPLE.length / 512 }, (_, index) => index * 512);
const HEADERS = BLOCKS.filter((at) => isHeader(SAMPLE.subarray(at, at + 512)));

/** Mends the checksums, or nearly every change would stop at one. */
const mutated = (changes) => {
  const archive = Buffer.from(SAMPLE);
  for (const [header, offset, text] of changes) archive.write(text, header + offset, "latin1");
  for (const at of HEADERS) {
    const block = archive.subarray(at, at + 512).fill(" ", 148, 156);
    block.write(`${block.reduce((sum, byte) => sum + byte, 0).toString(8)}\0`, 148);
  }
  return archive;
};

const change = fc.tuple(
  fc.constantFrom(...HEADERS),
  fc.oneof(fc.nat(700), fc.constantFrom(0, 100, 108, 124, 136, 156, 157, 257, 329, 386, 482, 512)),
  fc.oneof(bytes(0, 1, 4), fc.constantFrom(..."01257SLKxgDV/.\0\n\x80\xff", "../", "77777777")),
);
holds(
  "a mutated archive seeds or is refused",
  { runs, shares: { seeded: 0.15, refused: 0.15 } },
  fc.array(change, { minLength: 1, maxLength: 4 }).map(mutated),
  seedsOrIsRefused,
);

holds(
  "an archive seeds if it is whole, and is refused or warned of if it is cut short",
  { runs, shares: { seeded: 0.1, refused: 0.5 } },
  fc.tuple(compressors, fc.option(fc.nat(), { freq: 5 })),
  async ([compress, cut], count) => {
    const archive = compress(SAMPLE);
    if (cut === null) expect(await seededTree(archive)).toEqual(expectedTree(EVERYTHING));
    else {
      using target = seedable();
      const refusal = await target.seed(archive.subarray(0, cut % archive.length));
      if (refusal === undefined) expect(target.warnings.join()).toContain("may have been cut short");
      else expect(refusal).toMatch(/truncated|empty|not a tar/);
      if (refusal === undefined) return count("warned");
    }
    count(cut === null ? "seeded" : "refused");
  },
);

holds(
  "damaged compression seeds or is refused",
  { runs, shares: { seeded: 0.1, refused: 0.3 } },
  fc.tuple(compressors, fc.nat(), fc.nat(255)),
  ([compress, at, byte], count) => {
    const archive = compress(SAMPLE);
    return seedsOrIsRefused(archive.with(at % archive.length, byte), count);
  },
);

const path = fc.array(fc.constantFrom("a", "b", "c", ".", ""), { maxLength: 3 }).map((names) => names.join("/"));
const KEYS = [
  "path",
  "linkpath",
  "size",
  "uid",
  "mtime",
  "atime",
  "comment",
  "LIBARCHIVE.xattr.user.%",
  ...["major", "minor", "size", "realsize", "map", "offset", "numbytes", "name"].map((key) => `GNU.sparse.${key}`),
  ...["acl.access", "acl.default", "fflags", "xattr.user.a", "xattr.system.posix_acl_access"].map(
    (key) => `SCHILY.${key}`,
  ),
];
const value = fc.oneof(
  path,
  bytes(0, 0, 12),
  fc.bigInt(-1n, 2n ** 64n).map(String),
  fc.constantFrom("0", "1", "0,1", "schg", "memfsd socket", "user::r,group::r,other::r", "user:1:r,mask::w"),
);
const anyMember = fc.oneof(
  fc
    .tuple(
      fc.record({ name: path, linkname: path, typeflag: fc.constantFrom(..."0001234556SDLK") }),
      fc.constantFrom("", "", "", "a"),
    )
    .map(([values, data]) => member(values, data)),
  fc.dictionary(fc.constantFrom(...KEYS), value, { maxKeys: 3 }).map((records) => pax(records)),
);
holds(
  "a generated archive seeds or is refused",
  { runs, shares: { seeded: 0.1, refused: 0.3 } },
  fc.array(anyMember).map((members) => rawTar(...members, member({}))),
  seedsOrIsRefused,
);

const anyTime = fc.tuple(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), fc.nat(999_999_999)).map((parts) => time(...parts));
const anyId = fc.integer({ min: 0, max: 2 ** 31 - 1 }).map((id) => id * 2);
const common = { uid: anyId, gid: anyId, modifyTime: anyTime };
const anyFile = fc.record({
  ...common,
  type: fc.constant(0o100000),
  flags: fc.nat(15).map((bits) => bits << 4),
  xattrs: fc
    .array(
      fc.tuple(
        bytes(1, 1, 250).map((name) => `user.${name}`),
        bytes(0, 0, 1100),
      ),
      { maxLength: 2 },
    )
    .map((pairs) => new Map(pairs)),
  data: fc.tuple(fc.bigInt(0n, 2n ** 50n), bytes(0, 0, 5000)).map(([block, text]) => [[block << 12n, text]]),
});
const anyDevice = fc.record({ ...common, type: fc.constantFrom(0o20000, 0o60000), device: anyId });
const anyName = bytes(1, 1, 254).map((name) => `n${name.replaceAll("/", "_")}`);
const anyTree = fc.uniqueArray(fc.tuple(anyName, fc.nat(0o7777), fc.oneof(anyFile, anyDevice)), {
  selector: ([name]) => name,
  maxLength: 4,
});

holds(
  "whatever is written is read back",
  { runs, shares: { file: 0.3, device: 0.3 } },
  anyTree,
  async (nodes, count) => {
    for (const [, , { data }] of nodes) count(data ? "file" : "device");
    const entries = [
      directory(""),
      ...nodes.map(([name, permissions, node]) => entry(name, node.type | permissions, node)),
    ];
    expect(await seededTree(tarOf(...entries))).toEqual(expectedTree(entries));
  },
);
