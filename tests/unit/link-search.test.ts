import { expect, test } from "bun:test";
import * as Effect from "effect/Effect";
import * as fc from "fast-check";
import { RENAME_EXCHANGE } from "../../ffi/constants.ts";
import { create } from "../../src/fs/create.ts";
import { Snapshots } from "../../src/fs/history/snapshots.ts";
import { link, unlink } from "../../src/fs/names.ts";
import { firstPathOf, pathsOf } from "../../src/fs/paths.ts";
import { rename } from "../../src/fs/rename.ts";
import { makeFilesystem } from "../../src/server/server.ts";
import { makeSettings } from "../../src/settings/settings.ts";
import { holds } from "../support/fuzzing.ts";

const CALLER = { uid: 0, gid: 0, isCapable: () => true, isInGroup: () => true };

/** The file `f`, and the directories `a`, `a/b` and `b`. */
const makeTree = () => {
  const fs = makeFilesystem(makeSettings({}, 2 ** 30).server);
  const make = (parent, name, mode) => Effect.runSync(create(fs, parent, name, { mode, umask: 0 }, CALLER));
  const a = make(fs.root, "a", 0o40755);
  const directories = [fs.root, a, make(a, "b", 0o40755), make(fs.root, "b", 0o40755)];
  return { fs, directories, file: make(fs.root, "f", 0o100644), [Symbol.dispose]: () => fs.store.close() };
};

const TESTS = [/^a\/.\/f$/, /^b\//, /g$/].map((pattern) => (path) => pattern.test(path));
const place = fc.tuple(fc.nat(3), fc.constantFrom(..."abfg"));
const kind = fc.constantFrom("link", "link", "unlink", "rename", "exchange", "snapshot", "restore");

holds(
  "a search gives the answer that testing every link would, whatever happens between searches",
  { runs: 300, shares: { found: 0.1, missed: 0.1 } },
  fc.array(fc.noBias(fc.tuple(kind, place, place, fc.subarray(TESTS))), { maxLength: 100, size: "max" }),
  (sequence, count) => {
    using tree = makeTree();
    const { fs, directories, file } = tree;
    const snapshots = new Snapshots(fs);
    const placeAt = ([index, name]) => ({ parent: directories[index], name });
    const steps = {
      link: ({ parent, name }) => (file.linkCount > 0 ? link(fs, file, parent, name) : Effect.void),
      unlink: ({ parent, name }) => unlink(fs, parent, name),
      rename: (from, to) => rename(fs, from, to, 0, CALLER),
      exchange: (from, to) => rename(fs, from, to, RENAME_EXCHANGE, CALLER),
      snapshot: () => Effect.fromResult(snapshots.take("s")),
      restore: () => Effect.fromResult(snapshots.restore("s")),
    };
    for (const [step, from, to, tests] of sequence) {
      Effect.runSync(Effect.ignore(steps[step](placeAt(from), placeAt(to))));
      expect(firstPathOf(file)).toBe(pathsOf(file)[0]);
      for (const passes of tests) {
        const isFound = fs.linkSearch.hasPath(file, passes);
        expect(isFound).toBe(pathsOf(file).some(passes));
        count(isFound ? "found" : "missed");
      }
    }
  },
);

test("each link is tested once, though links are added and other directories move", () => {
  using tree = makeTree();
  const { fs, directories, file } = tree;
  const tested = [];
  const failing = (path) => tested.push(path) < 0;
  const [a, b] = ["a", "b"].map((name) => ({ parent: fs.root, name }));
  const elsewhere = { parent: fs.root, name: "c" };
  for (let index = 0; index < 100; index++) {
    Effect.runSync(link(fs, file, directories[1], `${index}`));
    Effect.runSync(index % 2 === 0 ? rename(fs, b, elsewhere, 0, CALLER) : rename(fs, elsewhere, b, 0, CALLER));
    fs.linkSearch.hasPath(file, failing);
  }
  expect(tested).toEqual(pathsOf(file));
  Effect.runSync(rename(fs, a, elsewhere, 0, CALLER));
  fs.linkSearch.hasPath(file, failing);
  expect(tested.at(-1)).toBe("c/99");
});
