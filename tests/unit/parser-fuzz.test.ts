/** Generated input for each of memfsd's own parsers but that of archives, which has a file of its own. */

import { expect, test } from "bun:test";
import * as Effect from "effect/Effect";
import * as Logger from "effect/Logger";
import * as Result from "effect/Result";
import * as fc from "fast-check";
import { splitOptions } from "../../src/control/given-options.ts";
import { FAULT_OPS } from "../../src/control/ops.ts";
import { commands } from "../../src/control/schema.ts";
import { dispatch } from "../../src/daemon/dispatch.ts";
import { makeExecutors } from "../../src/daemon/worker/commands/index.ts";
import { Faults } from "../../src/faults/faults.ts";
import { aclWithMode, isValidAcl, permissionsOfAcl } from "../../src/fs/acl.ts";
import { checkInvariants } from "../../src/fs/invariants.ts";
import { operations } from "../../src/protocol/operations.ts";
import { MalformedMessage } from "../../src/protocol/wire.ts";
import { parseSelector } from "../../src/server/calls/selector.ts";
import { settingsOf } from "../../src/settings/settings.ts";
import { describeProblem } from "../../src/support/plain-problem.ts";
import { decodePath, encodePath } from "../../src/support/text.ts";
import { fuzzing } from "../support/fuzzing.ts";
import { name, scriptedKernel, u32, u64, writeIn } from "../support/scripted-kernel.ts";

const holds = (title, runs, arbitrary, check) =>
  test(
    title,
    () =>
      fc.assert(
        fc.asyncProperty(arbitrary, async (value) => void (await check(value))),
        fuzzing(runs),
      ),
    fuzzing.timeout,
  );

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
  300,
  fc.array(request, { maxLength: 60, size: "max" }),
  (requests) => {
    using kernel = scriptedKernel({ choices: { blocks: 300, inodes: 20 } });
    kernel.init();
    kernel.call("WRITE", kernel.create("a"), writeIn(0, Buffer.alloc(70_000, 1)));
    kernel.call(operations.MKDIR.opcode, 1, u32(0o755, 0), name("d"));
    for (const [opcode, nodeid, words] of requests) {
      const unique = kernel.send(opcode, nodeid, ...words);
      kernel.session.backlog.queueEmptied();
      expect(kernel.repliesTo(unique)).toHaveLength(SILENT.includes(opcode) ? 0 : 1);
      checkInvariants(kernel.session.fs);
    }
    expect(kernel.defects.filter((defect) => !(defect instanceof MalformedMessage))).toEqual([]);
  },
);

holds(
  "noise is dropped or refused, and the next request is served",
  300,
  fc.uint8Array({ maxLength: 200, size: "max" }),
  (noise) => {
    using kernel = scriptedKernel();
    kernel.init();
    kernel.sendBytes(noise);
    expect(kernel.call("GETATTR", 1).error).toBe(0);
  },
);

const aclEntry = fc.tuple(fc.constantFrom(1, 2, 4, 8, 16, 32, 64), fc.nat(8), fc.nat());
const acl = fc.oneof(
  binary,
  fc.tuple(fc.array(aclEntry, { maxLength: 3 }), fc.constantFrom(0, 0, 0, 1, 8)).map(([extra, cut]) => {
    const entries = [[1, 6, 0], [4, 4, 0], [32, 4, 0], ...extra].sort(([a], [b]) => a - b);
    return Buffer.concat([u32(2), ...entries.map(([tag, bits, id]) => u32(tag + (bits << 16), id))])
      .toString("latin1")
      .slice(cut);
  }),
);

holds("an ACL is invalid, or follows any mode", 2000, fc.tuple(acl, fc.nat(0o777)), ([value, mode]) => {
  const changed = isValidAcl(value) ? aclWithMode(value, mode) : undefined;
  expect(changed && [isValidAcl(changed), permissionsOfAcl(changed)]).toBeOneOf([undefined, [true, mode]]);
});

const optionList = joined(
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

holds("options give sound limits, or one printable message", 2000, optionList, (list) => {
  const settings = settingsOf(splitOptions(list, "-o"));
  if (Result.isFailure(settings)) return expect(describeProblem(settings.failure)).toMatch(/^\P{Cc}+(\n\P{Cc}+)?$/u);
  const { limits, historyLimit, root } = settings.success.server.filesystem;
  for (const limit of [limits.blocks, limits.inodes, historyLimit]) {
    expect(limit === Number.POSITIVE_INFINITY || (Number.isSafeInteger(limit) && limit > 0)).toBe(true);
  }
  expect(root.permissions).toBeWithin(0, 0o10000);
});

holds(
  "a glob is refused, or matches without hanging",
  2000,
  joined(fc.constantFrom(..."*?[]{},!\\/a", "**", "*a".repeat(20))),
  (path) => {
    const matches = Result.map(parseSelector({ path }, FAULT_OPS), (selects) =>
      selects({ op: "read", paths: [`${"a".repeat(200)}/a/b`] }),
    );
    expect(Result.isSuccess(matches) ? typeof matches.success : matches.failure.message).toMatch(
      /^(boolean|invalid glob)/,
    );
  },
);

holds(
  "any bytes of a name come back from its text",
  2000,
  joined(
    binary,
    fc.string({ unit: "binary" }).map((text) => Buffer.from(text).toString("latin1")),
  ),
  (bytes) => expect(encodePath(decodePath(bytes))).toBe(bytes),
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
  100,
  fc.array(message, { maxLength: 30, size: "max" }),
  async (messages) => {
    using kernel = scriptedKernel({ choices: { hasFaults: true } });
    kernel.init();
    kernel.create("a");
    const executors = makeExecutors(kernel.session, { ring() {}, jobDone() {} }, new Faults(kernel.session));
    const ask = (command, request) =>
      Effect.provide(
        Effect.suspend(() => executors[command](request)),
        Logger.layer([]),
      );
    for (const [command, body] of messages) {
      const answer = dispatch(ask, { method: "POST", url: `http://localhost/${command}` }, body);
      kernel.session.backlog.queueEmptied();
      expect((await answer).status).toBeOneOf([200, 400, 409]);
      checkInvariants(kernel.session.fs);
    }
    for (let id = 1; id <= messages.length; id++)
      Effect.runSync(Effect.all([ask("exportEnd", { id }), ask("traceEnd", { id })]));
  },
);
