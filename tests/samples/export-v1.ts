/** What export-v1.tar holds. That file stands for the exports that users have kept, so it is never written again. */
import { acl, directory, entry, file, hardLink, symlink, time } from "./archives.ts";

const ACCESS = "system.posix_acl_access";
const DEFAULT = "system.posix_acl_default";
const xattrs = (values) => ({ xattrs: new Map(Object.entries(values)) });

const LONG = "long-".repeat(30);
const LONG_BYTES = "\xff\xfe-".repeat(50);
const EVERY_BYTE = String.fromCharCode(...Array(256).keys());
const block = (letter) => letter.repeat(4096);

/** What both tars restore too. */
export const PORTABLE = [
  entry("", 0o41777, { uid: 7, gid: 8, modifyTime: time(1_600_000_000, 1) }),
  file("empty"),
  file("text", "hello\n", { modifyTime: time(1_700_000_000, 123_456_789), accessTime: time(1_500_000_000, 5) }),
  hardLink("text-again", "text"),
  entry("set-id", 0o106755, { data: "#!/bin/sh\n", uid: 4_000_000_000, gid: 2_097_152 }),
  file("caf\xc3\xa9", "UTF-8"),
  file("caf\xe9 \n=", "not UTF-8"),
  file("1969", "", { modifyTime: time(-1000) }),
  file("2500", "", { modifyTime: time(16_725_225_600, 999_999_999) }),
  directory(LONG),
  file(`${LONG}/${LONG}`, "long"),
  hardLink("long-again", `${LONG}/${LONG}`),
  file(LONG_BYTES, "long, and not UTF-8"),
  hardLink("bytes-again", LONG_BYTES),
  symlink("symlink", "text", { uid: 1, gid: 2, modifyTime: time(1000, 1000) }),
  symlink("symlink-long", `/${LONG}/..`),
  symlink("symlink-bytes", LONG_BYTES),
  entry("fifo", 0o10600),
  entry("null", 0o20666, { device: 0x103 }),
  entry("disk", 0o60660, { device: 0xabcdef12 }),
  file(
    "sparse",
    [
      [8192n, block("a")],
      [1n << 33n, block("b")],
    ],
    { size: 1n << 34n },
  ),
  file("sparse-\xff", [[4096n, "ends in data"]]),
  file(`sparse-${LONG_BYTES}`, [[0n, block("c")]], { size: 100_000n }),
  file("hole", "", { size: 1_000_000n }),
  file("attributes", "", xattrs({ "user.binary": EVERY_BYTE, "user.empty": "", "trusted.with space": "x" })),
  entry("shared", 0o42770, {
    gid: 50,
    ...xattrs({
      [ACCESS]: acl([1, 7], [2, 5, 1], [2, 7, 54321], [4, 5], [8, 4, 54322], [16, 7], [32, 0]),
      [DEFAULT]: acl([1, 7], [2, 7, 54321], [4, 5], [16, 7], [32, 0]),
    }),
  }),
  entry("shared/own-acl", 0o100640, xattrs({ [ACCESS]: acl([1, 6], [2, 6, 2], [4, 0], [16, 4], [32, 0]) })),
];

export const EVERYTHING = [
  ...PORTABLE,
  file("shared/inherits-nothing"),
  directory("shared/nor-does-this"),
  file("odd-attributes", "", xattrs({ "user.a=b%3D%\n\xff": "=\n" })),
  file("just-before-1970", "", { modifyTime: time(-1, 250_000_000) }),
  file("largest", [[2n ** 63n - 4096n, "z".repeat(4095)]], { uid: 4_294_967_294 }),
  entry("socket", 0o140755),
  hardLink("socket-again", "socket"),
  hardLink("symlink-again", "symlink"),
  directory("immutable", { flags: 0x10 | 0x40 | 0x80 }),
  file("immutable/log", "appended\n", { flags: 0x20 }),
  file("immutable/plain"),
  hardLink("log-again", "immutable/log"),
];
