/** Generated input for each of memfsd's own parsers but that of archives, which has a file of its own. */

import { expect } from "bun:test";
import { isUtf8 } from "node:buffer";
import * as Effect from "effect/Effect";
import * as Logger from "effect/Logger";
import * as Result from "effect/Result";
import * as Schema from "effect/Schema";
import * as fc from "fast-check";
import { splitOptions } from "../../src/control/given-options.ts";
import { commands } from "../../src/control/schema.ts";
import { dispatch } from "../../src/daemon/dispatch.ts";
import { makeExecutors } from "../../src/daemon/worker/commands/index.ts";
import { Faults } from "../../src/faults/faults.ts";
import { aclWithMode, isValidAcl, permissionsOfAcl } from "../../src/fs/acl.ts";
import { checkInvariants } from "../../src/fs/invariants.ts";
import { operations } from "../../src/protocol/operations.ts";
import { MalformedMessage } from "../../src/protocol/wire.ts";
import { parseSelector } from "../../src/server/calls/selector.ts";
import { makeSettings, settingsOf } from "../../src/settings/settings.ts";
import { describeProblem } from "../../src/support/plain-problem.ts";
import { decodePath, encodePath } from "../../src/support/text.ts";
import { acl } from "../samples/archives.ts";
import { anyOf, holds, sometimes } from "../support/fuzzing.ts";
import { name, scriptedKernel, u32, u64, writeIn } from "../support/scripted-kernel.ts";

const Refusal = Schema.Struct({ message: Schema.String, remedy: Schema.optional(Schema.String) });

const joined = (...pieces) => fc.array(fc.oneof(...pieces), { maxLength: 12 }).map((all) => all.join(""));
const binary = fc.string({ unit: fc.nat(255).map(String.fromCharCode) });

// Words that are small, or at the edge of a type, get further into a handler than noise does.
const word = fc.oneof(
  { weight: 8, arbitrary: fc.constantFrom(0, 0, 0, 1, 2, 3, 4, 8, 100).map((value) => u64(value)) },
  {
    weight: 2,
    arbitrary: fc.constantFrom(4095, 4096, 2 ** 20, 2 ** 20 + 1, 2 ** 31, 2 ** 32 - 1, 0o100644, 0o40755).map(u32),
  },
  fc.constantFrom(2n ** 53n, 2n ** 63n - 1n, 2n ** 63n, 2n ** 64n - 1n).map((value) => u64(value)),
  fc.constantFrom("a", "b", "d", ".", "..", "", "a/b", "user.k", "system.posix_acl_access", "x".repeat(300)).map(name),
  fc.uint8Array({ maxLength: 20 }).map((bytes) => Buffer.from(bytes)),
);
const request = fc.tuple(
  fc.noBias(fc.nat(54)),
  fc.constantFrom(1, 1, 2, 2, 3, 4, 0, 99, 2n ** 64n - 1n),
  fc.array(word, { maxLength: 16, size: "max" }),
);
const SILENT = Object.values(operations).flatMap(({ opcode, encode }) => (encode === undefined ? opcode : []));

holds(
  "any FUSE message is answered once, and leaves the filesystem sound",
  { runs: 300, shares: { served: 0.05, refused: 0.2, malformed: 0.02 } },
  fc.array(request, { maxLength: 60, size: "max" }),
  (requests, count) => {
    using kernel = scriptedKernel({ choices: { blocks: 300, inodes: 20 } });
    kernel.init();
    kernel.call("WRITE", kernel.create("a"), writeIn(0, Buffer.alloc(70_000, 1)));
    kernel.call(operations.MKDIR.opcode, 1, u32(0o755, 0), name("d"));
    for (const [opcode, nodeid, words] of requests) {
      const defectsBefore = kernel.defects.length;
      const unique = kernel.send(opcode, nodeid, ...words);
      kernel.session.backlog.queueEmptied();
      expect(kernel.repliesTo(unique)).toHaveLength(SILENT.includes(opcode) ? 0 : 1);
      if (kernel.defects.length > defectsBefore) count("malformed");
      else for (const { error } of kernel.repliesTo(unique)) count(error === 0 ? "served" : "refused");
      checkInvariants(kernel.session.fs);
    }
    expect(kernel.defects.filter((defect) => !(defect instanceof MalformedMessage))).toEqual([]);
  },
);

holds(
  "noise is dropped or refused, and the next request is served",
  { runs: 300, shares: { dropped: 0.05, refused: 0.2 } },
  fc.uint8Array({ maxLength: 200, size: "max" }),
  (noise, count) => {
    using kernel = scriptedKernel();
    kernel.init();
    kernel.sendBytes(noise);
    const errors = kernel.replies.slice(1).map(({ error }) => error);
    expect(errors).not.toContain(0);
    count(errors.length === 0 ? "dropped" : "refused");
    expect(kernel.call("GETATTR", 1).error).toBe(0);
  },
);

const [OWNER, USER, GROUP, NAMED_GROUP, MASK, OTHER] = [1, 2, 4, 8, 16, 32];
const namedEntries = (tag) => fc.array(fc.tuple(fc.constant(tag), fc.nat(7), fc.nat()), { maxLength: 2 });

/** A valid ACL, as a function from a mode to its entries. With a mask, the mode's group bits are the mask's. */
const validAcl = fc
  .tuple(namedEntries(USER), namedEntries(NAMED_GROUP), fc.nat(7), fc.boolean())
  .map(([users, groups, groupBits, wantsMask]) => (mode) => {
    const hasMask = wantsMask || users.length + groups.length > 0;
    const bits = (mode >> 3) & 7;
    const middle = hasMask ? [[GROUP, groupBits], ...groups, [MASK, bits]] : [[GROUP, bits]];
    return [[OWNER, mode >> 6], ...users, ...middle, [OTHER, mode & 7]];
  });

/** Each turns the entries of a valid ACL into an invalid value. */
const aclFlaw = sometimes(
  ...[OWNER, GROUP, OTHER].map((missing) => (entries) => acl(...entries.filter(([tag]) => tag !== missing))),
  ...[OWNER, GROUP, OTHER].map(
    (twice) => (entries) => acl(...entries.flatMap((each) => (each[0] === twice ? [each, each] : [each]))),
  ),
  (entries) => acl(...entries.toSpliced(1, 0, [USER, 4, 7]).filter(([tag]) => tag !== MASK)),
  (entries) => acl(...entries.toSpliced(-1, 0, [MASK, 4], [MASK, 4])),
  (entries) => acl(...entries.toSpliced(-1, 0, [64, 4])),
  (entries) => acl(...entries.toReversed()),
  (entries) => acl(...entries.with(0, [OWNER, 8])),
  (entries) => `\x01${acl(...entries).slice(1)}`,
  (entries) => `${acl(...entries)}\0`,
  (entries) => acl(...entries).slice(0, -1),
  () => "",
);

holds(
  "a valid ACL follows any mode, and one with a flaw is refused",
  { runs: 2000, shares: { accepted: 0.5, refused: 0.2 } },
  fc.tuple(validAcl, aclFlaw, fc.nat(0o777), fc.nat(0o777)),
  ([entriesFor, flawed, mode, newMode], count) => {
    const value = flawed ? flawed(entriesFor(mode)) : acl(...entriesFor(mode));
    expect(isValidAcl(value)).toBe(!flawed);
    count(flawed ? "refused" : "accepted");
    if (flawed) return;
    expect(permissionsOfAcl(value)).toBe(mode);
    expect(aclWithMode(value, newMode)).toBe(acl(...entriesFor(newMode)));
  },
);

holds("noise is no ACL", { runs: 500, shares: { refused: 1 } }, binary, (value, count) =>
  count(isValidAcl(value) ? "accepted" : "refused"),
);

const optionNoise = joined(
  fc.constantFrom(
    ",size=",
    ",nr_inodes=",
    ",mode=",
    ",uid=",
    ",listen=",
    ",snapshot_size=",
    ",usrquota_block_hardlimit=",
    ",ro",
    ",huge",
  ),
  fc.constantFrom("0", "1", "999999999999", ".5", "k", "Mi", "E", "%", "-", "e9", ":", "=", "[::1]"),
  fc.string({ unit: "binary", maxLength: 3 }),
);

const optionList = fc.oneof(
  optionNoise,
  fc
    .array(
      fc.tuple(anyOf("size", "nr_inodes", "snapshot_size", "mode", "uid"), anyOf("0", "1", "777", "1.5k", "9T", "7E")),
      { minLength: 1, maxLength: 2 },
    )
    .map((options) => options.map((option) => option.join("=")).join(",")),
);

holds(
  "options give sound limits, or one printable message",
  { runs: 2000, shares: { accepted: 0.2, refused: 0.2 } },
  optionList,
  (list, count) => {
    const settings = settingsOf(splitOptions(list, "-o"));
    count(Result.isSuccess(settings) ? "accepted" : "refused");
    if (Result.isFailure(settings)) return expect(describeProblem(settings.failure)).toMatch(/^\P{Cc}+(\n\P{Cc}+)?$/u);
    const { limits, historyLimit, root } = settings.success.server.filesystem;
    for (const limit of [limits.blocks, limits.inodes, historyLimit]) {
      expect(limit === Number.POSITIVE_INFINITY || (Number.isSafeInteger(limit) && limit > 0)).toBe(true);
    }
    expect(root.permissions).toBeWithin(0, 0o10000);
  },
);

holds(
  "a glob is refused, or matches without hanging",
  { runs: 2000, shares: { accepted: 0.15, refused: 0.2 } },
  joined(fc.constantFrom(..."*?[]{},!\\/a", "**", "*a".repeat(20))),
  (path, count) => {
    const matches = Result.map(parseSelector({ path }), (selects) =>
      selects({ op: "read", paths: [`${"a".repeat(200)}/a/b`] }),
    );
    count(Result.isSuccess(matches) ? "accepted" : "refused");
    expect(Result.isSuccess(matches) ? typeof matches.success : matches.failure.message).toMatch(
      /^(boolean|invalid glob)/,
    );
  },
);

/** The parts of a glob between slashes, each with a regular expression for the same names. */
const globPart = anyOf(
  ["a", "a"],
  ["*", "[^/]+"],
  ["*b", "[^/]*b"],
  ["?", "[^/]"],
  ["[ab]", "[ab]"],
  ["[!a]", "[^a/]"],
  ["{a,ab}", "(a|ab)"],
  ["{b,{a,x}b}", "(b|ab|xb)"],
  ["\\[", "\\["],
  ["[{]", "\\{"],
  ["**/b", "([^/]+/)*b"],
);
const globFlaw = sometimes(
  ...["/", "../", "}", "{", "{a,b}".repeat(11), `${"{".repeat(9)}a${"}".repeat(9)}`, "a".repeat(4096)].map(
    (start) => (glob) => start + glob,
  ),
  ...["/", "/..", "[a", "\\"].map((end) => (glob) => glob + end),
  () => "",
);
const twoAtMost = (arbitrary) => fc.array(arbitrary, { minLength: 1, maxLength: 2 });

holds(
  "a valid glob matches what its regular expression does, and one with a flaw is refused",
  { runs: 2000, shares: { matched: 0.05, missed: 0.2, refused: 0.2 } },
  fc.tuple(twoAtMost(globPart), globFlaw, anyOf("", "./"), twoAtMost(anyOf("a", "b", "ab", ".b", "[", "{"))),
  ([parts, flawed, prefix, names], count) => {
    const [glob, expression] = [0, 1].map((column) => parts.map((part) => part[column]).join("/"));
    const selector = parseSelector({ path: flawed ? flawed(glob) : prefix + glob });
    if (flawed) {
      expect(selector.failure?.message).toStartWith("invalid glob");
      return count("refused");
    }
    const path = names.join("/");
    const isMatch = new RegExp(`^${expression}$`).test(path);
    const selects = Result.getOrThrow(selector);
    expect(selects({ op: "read", paths: [path] })).toBe(isMatch);
    expect(selects({ op: "rename", paths: [], to: path })).toBe(isMatch);
    count(isMatch ? "matched" : "missed");
  },
);

holds(
  "any bytes of a name come back from its text, and UTF-8 is read as such",
  { runs: 2000, shares: { text: 0.1, escaped: 0.2 } },
  joined(
    binary,
    fc.string({ unit: "binary" }).map((text) => Buffer.from(text).toString("latin1")),
  ),
  (bytes, count) => {
    const [text, buffer] = [decodePath(bytes), Buffer.from(bytes, "latin1")];
    expect(encodePath(text)).toBe(bytes);
    expect(text === buffer.toString()).toBe(isUtf8(buffer));
    count(isUtf8(buffer) ? "text" : "escaped");
  },
);

const plausible = fc.oneof(
  fc.constantFrom("a", "1M", "0", "EIO", "before", "**", ["read"], 1, 2, 0.5, true),
  fc.jsonValue({ maxDepth: 1 }),
);
const message = fc.constantFrom(...Object.keys(commands)).chain((command) => {
  const fields = Object.fromEntries(Object.keys(commands[command].request.fields).map((key) => [key, plausible]));
  const body = fc.oneof(
    { weight: 6, arbitrary: fc.record(fields, { requiredKeys: [] }).map(JSON.stringify) },
    fc.json(),
    fc.string(),
  );
  return fc.tuple(fc.constant(command), body);
});

holds(
  "any control message gets a reply or a refusal",
  { runs: 100, shares: { 200: 0.15, 400: 0.2, 409: 0.02 } },
  fc.array(message, { maxLength: 30, size: "max" }),
  async (messages, count) => {
    using kernel = scriptedKernel({ choices: { hasFaults: true } });
    kernel.init();
    kernel.create("a");
    const executors = makeExecutors(
      kernel.session,
      { ring() {}, jobDone() {} },
      new Faults(kernel.session),
      makeSettings({}, 1 << 28).choices,
    );
    const ask = (command, request) =>
      Effect.provide(
        Effect.suspend(() => executors[command](request)),
        Logger.layer([]),
      );
    for (const [command, body] of messages) {
      const answer = dispatch(
        ask,
        { signal: AbortSignal.abort(), method: "POST", url: `http://localhost/${command}` },
        body,
      );
      kernel.session.backlog.queueEmptied();
      const response = await answer;
      expect(response.status).toBeOneOf([200, 400, 409]);
      count(String(response.status));
      const schema = response.ok ? commands[command].reply : Refusal;
      const reply = response.ok && command === "exportRead" ? response.bytes() : response.json();
      Schema.decodeUnknownSync(schema)(await reply);
      checkInvariants(kernel.session.fs);
    }
    for (let id = 1; id <= messages.length; id++)
      Effect.runSync(Effect.all([ask("exportEnd", { id }), ask("traceEnd", { id })]));
  },
);
