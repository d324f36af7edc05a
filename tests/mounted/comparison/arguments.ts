import * as fc from "fast-check";
import { BLOCK, MAX_OFFSET } from "./linux.ts";

export const USERS = {
  root: { uid: 0 },
  alice: { uid: 1000, gid: 1000 },
  bob: { uid: 1001, gid: 1001, groups: [1000, 2000] },
  carol: { uid: 4_000_000_000, gid: 4_000_000_001 },
};

/** `weighted([3, a], [1, b])` gives `a` three times as often as `b`. Each is an arbitrary or a plain value. */
export const weighted = (...choices) =>
  fc.oneof(
    ...choices.map(([weight, choice]) => ({
      weight,
      arbitrary: choice instanceof fc.Arbitrary ? choice : fc.constant(choice),
    })),
  );

/** Joins one choice from each arbitrary with "|", leaving out the empty ones. */
export const flagsOf = (...parts) => fc.tuple(...parts).map((words) => words.filter(Boolean).join("|") || "0");

export const oneIn = (times, word) => weighted([times - 1, ""], [1, word]);

/**
 * Blind arguments would mostly give ENOENT and EBADF. So an argument may be a function, which is given the nodes
 * that tmpfs holds when the call's turn comes, and picks among them. With nothing to pick, the call is left out.
 */
const pick = (candidates) =>
  fc.nat().map((index) => (nodes, callSoFar) => {
    const all = candidates(nodes, callSoFar);
    return all[index % all.length];
  });

const placeOf = (key, wanted) => pick((nodes) => nodes.filter((n) => key in n && wanted(n)).map((node) => node[key]));
const named = (wanted) => placeOf("path", wanted);
const opened = (wanted) => placeOf("slot", wanted);

const name = weighted(
  [24, fc.constantFrom("a", "b", "c", "d", "e")],
  [2, "\xff\xfe \n"],
  [2, "n".repeat(255)],
  [1, "n".repeat(256)],
);

const below = (parent) =>
  fc.tuple(parent, name).map(([from, child]) => (nodes) => {
    const path = from(nodes);
    return path === "." ? child : path && `${path}/${child}`;
  });

const anyEntry = named((node) => node.path !== ".");
const anyDirectory = named((node) => node.kind === "directory");

/** A name in some directory, which may well be taken. */
export const newPath = weighted([20, below(anyDirectory)], [1, below(anyEntry)]);

const mostly = (usual) => weighted([16, usual], [3, anyEntry], [1, newPath]);

/** The top directory is not among these, because it must stay where it is. */
export const entry = mostly(anyEntry);
export const subdirectory = mostly(named((node) => node.kind === "directory" && node.path !== "."));
export const file = mostly(named((node) => node.kind === "file"));
export const symlink = mostly(named((node) => node.kind === "symlink"));
export const directory = mostly(anyDirectory);
export const withXattrs = mostly(named((node) => node.xattrs.length > 0));
export const anyNode = weighted([3, file], [2, directory], [2, entry]);

export const newSlot = fc.nat(3);
export const slot = opened(() => true);

const openFile = (unless) => opened((node) => node.kind === "file" && !node.flags.includes(unless));
export const readableSlot = weighted([9, openFile("O_WRONLY")], [1, slot]);
export const writableSlot = weighted([9, openFile("O_RDONLY")], [1, slot]);

/** "owner" stands for whoever owns the call's subject, since most changes are refused to anyone else. */
export const user = weighted([4, "root"], [4, "owner"], [3, fc.constantFrom("alice", "bob", "carol")]);

export const uid = weighted([2, -1], [3, fc.constantFrom(0, 1000, 1001, 4_000_000_000)]);
export const gid = weighted([2, -1], [4, fc.constantFrom(0, 1000, 1001, 2000, 4_000_000_001)]);

export const mode = weighted(
  [5, fc.constantFrom("0777", "0777", "0775", "0755", "0666")],
  [5, fc.constantFrom("1777", "2777", "4777", "6777", "6775", "2767", "6666")],
  [1, fc.nat(0o7777).map((value) => value.toString(8).padStart(4, "0"))],
);

export const umask = fc.constantFrom("0", "0", "0", "002", "022", "077");

/** No target is absolute or holds "..", so no call, even root's, can leave the mount. */
export const symlinkTarget = weighted(
  [5, name],
  [1, fc.constantFrom(".", "a/b", "a/", "")],
  [4, fc.constantFrom(127, 128, 129, 4095, 4096).map((length) => `${".".padEnd(length - 1, "/")}a`)],
);

const aroundBlockEdge = (blocks) =>
  fc.tuple(fc.nat(blocks), fc.constantFrom(0, 0, -1, 1, 100)).map(([n, off]) => Math.max(0, n * BLOCK + off));

const hugeOffset = fc
  .tuple(
    fc.constantFrom(2n ** 31n, 2n ** 32n, 2n ** 53n, 2n ** 62n, MAX_OFFSET),
    fc.constantFrom(0, 1, 100, 4096, 9000),
  )
  .map(([edge, before]) => edge - BigInt(before));

export const offset = weighted([3, 0n], [12, aroundBlockEdge(5).map(BigInt)], [2, hugeOffset]);

/** The largest does not fit in one FUSE request. */
export const length = weighted([10, fc.nat(200)], [25, aroundBlockEdge(3)], [3, 70_000], [1, 2 ** 20 + 5000]);

export const time = fc.constantFrom(
  "UTIME_NOW",
  "UTIME_NOW",
  "UTIME_OMIT",
  "UTIME_OMIT",
  "0s+0ns",
  "-1s+999999999ns",
  "-3000000000s+1ns",
  "1000000000s+123456789ns",
  "5000000000s+5ns",
  "9007199254740993s+7ns",
);

export const xattrName = weighted(
  [12, fc.constantFrom("user.a", "user.a", "user.\xff")],
  [6, fc.constantFrom("trusted.a", "security.a", "security.capability")],
  [2, fc.constantFrom("system.posix_acl_access", "system.posix_acl_default")],
  [1, fc.constantFrom("user.".padEnd(255, "n"), "user.".padEnd(256, "n"))],
  [2, fc.constantFrom("user.", "trusted.", "security.", "user", "other.a", "system.a")],
);

/** Mostly a name that the node at the call's path has. */
export const presentXattrName = weighted(
  [3, pick((nodes, { path }) => nodes.find((node) => node.path === path)?.xattrs ?? [])],
  [2, xattrName],
);

export const bufferSize = fc.constantFrom(0, 1, 10, BLOCK, BLOCK);

const permissions = fc.constantFrom("rwx", "rwx", "rwx", "rw-", "r-x", "---");
const aclEntry = (who) => permissions.map((allowed) => `${who}:${allowed}`);
const aclOf = (...who) => fc.tuple(...who.map(aclEntry)).map((entries) => entries.join(","));

/** In setfacl's short form. The empty one removes the ACL, and the last lacks its mask and so is invalid. */
export const acl = weighted(
  [2, aclOf("u:", "g:", "o:")],
  [1, aclOf("u:", "g:", "m:", "o:")],
  [3, aclOf("u:", "u:1000", "g:", "m:", "o:")],
  [3, aclOf("u:", "u:4000000000", "g:", "g:2000", "m:", "o:")],
  [1, ""],
  [1, aclOf("u:", "u:1000", "g:", "o:")],
);
