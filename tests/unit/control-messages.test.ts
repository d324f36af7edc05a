/** Which control messages and fault rules are accepted, and as what. */
import { describe, expect, test } from "bun:test";
import * as Effect from "effect/Effect";
import * as Result from "effect/Result";
import { dispatch } from "../../src/daemon/dispatch.ts";
import { Rule } from "../../src/faults/rule.ts";
import { Problem } from "../../src/support/problem.ts";

/** Returns the answer's status, and the commands that got past the checks. */
const send = async (command, body, method = "POST") => {
  const asked = [];
  const ask = (...call) => Effect.succeed({ count: asked.push(call) });
  const { status } = await dispatch(ask, { method, url: `http://localhost/${command}` }, body);
  return { status, asked };
};

describe("a control message", () => {
  test.each([
    ["ping", {}],
    ["resize", { size: "1M", inodes: "2k" }],
    ["snapshot", { name: "é\n" }],
    ["exportRead", { id: 7 }],
    ["faultAdd", { op: ["read"], path: "**", probability: 0.5, errno: "EIO", hold: false }],
    ["faultClear", {}],
    ["traceStart", { op: [], neverExpires: true }],
  ])("%s %j arrives as it was sent", async (command, request) => {
    expect(await send(command, JSON.stringify(request))).toEqual({ status: 200, asked: [[command, request]] });
  });

  test.each([
    ["ping", "", 400],
    ["ping", "{", 400],
    ["resize", '{"sise":"1M"}', 400],
    ["resize", '{"size":1}', 400],
    ["snapshot", "{}", 400],
    ["exportRead", '{"id":-1}', 400],
    ["exportRead", '{"id":1.5}', 400],
    ["faultAdd", '{"op":"read"}', 400],
    ["faultAdd", '{"delay":1e999}', 400],
    ["faultAdd", '{"hold":"true"}', 400],
    ["bogus", "{}", 404],
    ["constructor", "{}", 404],
  ])("%s %p is refused with status %d", async (command, body, status) => {
    expect(await send(command, body)).toEqual({ status, asked: [] });
  });

  test("that fails is answered with its problem's code, whatever the wording", async () => {
    const problem = { code: "MEMFSD_NO_VERDICT", message: "invalid words.", remedy: "Try again.", output: "a\nb" };
    const answer = await dispatch(() => new Problem(problem), { method: "POST", url: "http://localhost/ping" }, "{}");
    expect([answer.status, await answer.json()]).toEqual([409, problem]);
  });

  test("is refused unless it is sent by POST", async () => {
    expect(await send("ping", "{}", "PUT")).toEqual({ status: 405, asked: [] });
  });
});

describe("a fault rule", () => {
  const DAY_MS = 86_400_000;

  test.each([
    { errno: "EIO", after: 0, times: 1, seed: 0, probability: 0 },
    { errno: "ENOSPC", probability: 1, delay: 0.5 },
    { delay: 0 },
    { delay: DAY_MS },
    { hold: true },
    { op: ["read", "write"], short: 1 },
    { op: ["write"], corrupt: true },
    { offset: 0, corrupt: true },
    { offset: "1M", length: "8E", errno: "EIO", bandwidth: "1.5M" },
    { latency: [0, 1], bandwidth: 1, iops: 0.5, hold: true },
    { op: ["lookup", "access"], errno: "EIO" },
    { powerCut: "before" },
    { powerCut: "after", stayOff: true },
  ])("%j is accepted", (spec) => {
    expect(Result.getOrThrow(Rule.parse(1, spec)).spec).toEqual(spec);
  });

  test.each([
    [{}, "does nothing"],
    [{ hold: false }, "does nothing"],
    [{ delay: -1 }, "invalid delay"],
    [{ delay: DAY_MS + 1 }, "invalid delay"],
    [{ hold: true, after: -1 }, "invalid after"],
    [{ hold: true, times: 0 }, "invalid times"],
    [{ hold: true, seed: 0.5 }, "invalid seed"],
    [{ hold: true, probability: 1.01 }, "invalid probability"],
    [{ hold: true, stayOff: true }, "only a power cut"],
    [{ hold: true, op: ["look"] }, "unknown operation"],
    [{ hold: true, offset: -1 }, "invalid offset"],
    [{ hold: true, offset: 2 ** 53 }, "as text"],
    [{ hold: true, offset: "8E" }, "invalid offset"],
    [{ hold: true, offset: "50%" }, "invalid offset"],
    [{ hold: true, offset: 0, length: 0 }, "invalid length"],
    [{ hold: true, length: 1 }, "needs an offset"],
    [{ hold: true, offset: 0, op: ["read", "fsync"] }, "only the operations read and write have an offset"],
    [{ offset: 0 }, "does nothing"],
    [{ latency: [2, 1] }, "invalid latency"],
    [{ latency: DAY_MS + 1 }, "invalid latency"],
    [{ latency: 1, delay: 1 }, "not both"],
    [{ bandwidth: "0" }, "invalid bandwidth"],
    [{ bandwidth: 1, op: ["fsync"] }, "no other moves bytes"],
    [{ bandwidth: 1, errno: "EIO" }, "moves no bytes"],
    [{ iops: 0 }, "invalid iops"],
    [{ iops: -1 }, "invalid iops"],
    [{ op: ["read"], short: 0 }, "invalid short"],
    [{ short: 1 }, "only the operations read and write"],
    [{ op: ["read", "open"], corrupt: true }, "only the operations read and write"],
    [{ powerCut: "during" }, "invalid power cut"],
    [{ powerCut: "after", errno: "EIO" }, "only one of"],
    [{ errno: "constructor" }, "unknown errno"],
    [{ errno: "ENOSYS" }, "cannot give ENOSYS"],
  ])("%j is refused: %s", (spec, reason) => {
    expect(Rule.parse(1, spec).failure).toMatchObject({
      code: "MEMFSD_INVALID",
      message: expect.stringContaining(reason),
    });
  });
});
