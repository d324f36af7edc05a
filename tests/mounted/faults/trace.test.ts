import { expect, test } from "bun:test";
import * as node from "node:fs";
import { mount } from "memfsd/test";
import { BINARY, mountMemfsd } from "../../support/mounts.ts";
import { needs } from "../../support/requirements.ts";

/** Starts `memfsd trace`, and returns once it is tracing. */
const tracing = async (path, ...flags) => {
  const child = Bun.spawn([BINARY, "trace", path, ...flags], { stderr: "pipe" });
  await child.stderr.getReader().read();
  const reader = child.stdout.pipeThrough(new TextDecoderStream()).getReader();
  let text = "";
  const linesUpTo = async (end) => {
    while (!text.includes(end) || !text.endsWith("\n")) text += (await reader.read()).value;
    return text.trimEnd().split("\n");
  };
  return { child, linesUpTo, [Symbol.dispose]: () => child.kill("SIGKILL") };
};

needs("fuse").describe("a trace", () => {
  test("has the calls in the words of system calls, with the process, not the thread", async () => {
    await using fs = await mount({ faults: true });
    await fs.fault({ op: "unlink", errno: "EBUSY" });
    await using trace = await fs.trace({ path: "f*" });
    const file = await node.promises.open(`${fs.path}/file`, "wx");
    await file.write("hello", 3);
    await file.datasync();
    await file.close();
    await node.promises.unlink(`${fs.path}/file`).catch(() => {});
    node.mkdirSync(`${fs.path}/unselected`);
    const common = {
      pid: process.pid,
      path: "file",
      time: expect.closeTo(Date.now(), -6),
      duration: expect.any(Number),
    };
    expect(await trace.records()).toEqual([
      { ...common, op: "create", result: "ok" },
      { ...common, op: "write", offset: 3, bytes: 5, result: "ok" },
      { ...common, op: "fsync", result: "ok" },
      { ...common, op: "close", result: "ok" },
      { ...common, op: "unlink", result: "EBUSY" },
    ]);
  });

  test("tells a slow reader how much it has lost, and then goes on", async () => {
    const deep = Array.from({ length: 15 }, () => "x".repeat(250)).join("/");
    await using fs = await mount({ files: { [deep]: "" } });
    await using trace = await fs.trace({ op: ["write", "mkdir"] });
    const fd = node.openSync(`${fs.path}/${deep}`, "w");
    for (let count = 0; count < 6000; count++) node.writeSync(fd, "x");
    node.closeSync(fd);
    const kept = (await trace.records()).length;
    expect([kept + trace.lost, trace.lost > 0]).toEqual([6000, true]);
    node.mkdirSync(`${fs.path}/later`);
    expect((await trace.records()).at(-1)).toMatchObject({ op: "mkdir", path: "later" });
  });

  test("on the command line escapes odd bytes, on any mount, and ends with it", async () => {
    await using mounted = await mountMemfsd();
    using plain = await tracing(mounted.path, "--op", "mkdir,rename");
    using json = await tracing(mounted.path, "--op", "mkdir", "--json");
    const odd = Buffer.from(`${mounted.path}/\xc3\xa9\xff\n\x1b\xc2\x9b\\`, "latin1");
    node.mkdirSync(odd);
    node.renameSync(odd, `${mounted.path}/the end`);
    const lines = (await plain.linesUpTo("the end")).map((line) => /^\S+Z \d+ (.*) [\d.]+ms$/.exec(line)[1]);
    const shown = String.raw`${"é"}\xff\x0a\x1b\x9b\\`;
    expect(lines).toEqual([`mkdir ${shown} ok`, `rename ${shown} -> "the end" ok`]);
    const [line] = await json.linesUpTo("mkdir");
    expect([JSON.parse(line).path, /\p{Cc}/u.test(line)]).toEqual(["é\udcff\n\x1b\x9b\\", false]);
    mounted.daemon.kill();
    expect(await plain.child.exited).toBe(0);
  });
});
