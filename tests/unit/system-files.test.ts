/** The readers of what Linux says in /proc and in its account files. */
import { describe, expect, test } from "bun:test";
import { execFileSync } from "node:child_process";
import { copyFileSync, readdirSync, realpathSync, writeFileSync } from "node:fs";
import * as fc from "fast-check";
import { groupId, userId } from "../../ffi/accounts.ts";
import { holdersOf } from "../../src/mount/holders.ts";
import { inheritedDescriptor } from "../../src/mount/inherited.ts";
import { packDevice, unpackDevice } from "../../src/support/device-number.ts";
import { isWithin, ownerOf, parseMountTable } from "../../src/support/mount-table.ts";
import { fieldOf } from "../../src/support/proc.ts";
import { Tracer } from "../../src/trace/tracer.ts";
import { scratchDirectory } from "../support/cli.ts";
import { anyOf, holds } from "../support/fuzzing.ts";
import { needs, which } from "../support/requirements.ts";
import { name, scriptedKernel, u32, u64 } from "../support/scripted-kernel.ts";

const path = fc.array(anyOf(..."a/ \t\n\\-é", " - ", "\\040"), { maxLength: 6 }).map((parts) => `/${parts.join("")}`);
const mount = fc.record({
  id: fc.nat(),
  parentId: fc.nat(),
  device: anyOf("0:45", "259:1"),
  root: path,
  path,
  type: anyOf("tmpfs", "fuse.memfsd"),
  options: anyOf(["rw"], ["ro", "user_id=1000"]),
});
const optionalFields = anyOf("", "shared:1 ", "shared:1 master:2 ");
const mountSource = anyOf("memfsd", "-", "");

/** The kernel writes these four characters in octal. */
const escaped = (text) => text.replace(/[ \t\n\\]/g, (each) => `\\${each.charCodeAt(0).toString(8).padStart(3, "0")}`);

holds(
  "mountinfo gives each mount as it is, and none for a line that is not one",
  { runs: 300, shares: { accepted: 0.3, refused: 0.2 } },
  fc.array(fc.oneof(fc.tuple(mount, optionalFields, mountSource), anyOf("", "30 20 0:26 /"))),
  (rows, count) => {
    const lineOf = ([{ id, parentId, device, root, path, type, options }, optional, source]) =>
      `${id} ${parentId} ${device} ${escaped(root)} ${escaped(path)} rw,nosuid ${optional}- ${type} ${source} ${options}`;
    const text = rows.map((row) => `${Array.isArray(row) ? lineOf(row) : row}\n`).join("");
    expect(parseMountTable(text)).toEqual(
      rows.filter(Array.isArray).map(([mount, , source]) => ({ ...mount, source, flags: ["rw", "nosuid"] })),
    );
    for (const row of rows) count(Array.isArray(row) ? "accepted" : "refused");
  },
);

test("a mount's owner is its user_id, and otherwise root", () => {
  expect(ownerOf({ options: ["rw", "group_id=5", "user_id=1000"] })).toBe(1000);
  expect(ownerOf({ options: ["rw"] })).toBe(0);
});

test.each([
  ["/a", "/a", true],
  ["/a/b", "/a", true],
  ["/a", "/", true],
  ["/ab", "/a", false],
  ["/", "/a", false],
])("%s is within %s: %p", (path, directory, expected) => {
  expect(isWithin(path, directory)).toBe(expected);
});

test("a field of /proc is found by its whole name, at the start of a line", () => {
  const status = "Name:\tPid:\t1\nPPid:\t2\nPid:\t3\nGroups:\t4 5 \n";
  expect(["Pid", "Groups", "Group"].map((field) => fieldOf(status, field))).toEqual(["3", "4 5 ", undefined]);
  expect(fieldOf(undefined, "Pid")).toBeUndefined();
});

test.each([
  ["/dev/fd/12", 12],
  ["/dev/fd/", undefined],
  ["/dev/fd/3/a", undefined],
  ["/a/dev/fd/3", undefined],
])("the mountpoint %s is descriptor %p", (given, fd) => {
  expect(inheritedDescriptor(given)).toBe(fd);
});

test.each([
  [1, 3, 0x103],
  [0xabc, 0xfedcb, 0xfedabccb],
])("device %d:%d is packed as Linux packs it", (major, minor, device) => {
  expect([packDevice(major, minor), unpackDevice(device)]).toEqual([device, { major, minor }]);
});

test.each([
  ["passwd", userId],
  ["group", groupId],
])("the ids in %s are those that getent gives", (database, idOf) => {
  const rows = execFileSync("getent", [database], { encoding: "latin1" }).trim().split("\n");
  for (const [account, , id] of rows.map((row) => row.split(":"))) expect(idOf(account)).toBe(Number(id));
  expect(idOf("no such account")).toBeUndefined();
});

test("a process holds a mount by its directory or by its program, but not a mount with a similar path", async () => {
  using scratch = scratchDirectory();
  const path = realpathSync(scratch.path);
  copyFileSync(which("bash"), `${path}/bash`);
  const start = (program, cwd) => Bun.spawn([program, "-c", "echo; read"], { cwd, stdin: "pipe" });
  await using inside = start("bash", path);
  await using mapping = start(`${path}/bash`, "/");
  for (const { stdout } of [inside, mapping]) await stdout.getReader().read();
  expect(holdersOf({ id: -1, path }).toSorted()).toEqual(
    [`process ${inside.pid} (bash) works in ${path}`, `process ${mapping.pid} (bash) runs or maps a file there`].sort(),
  );
  expect(holdersOf({ id: -1, path: path.slice(0, -1) })).toEqual([]);
});

test("a trace names the process of the thread that made a call", () => {
  using kernel = scriptedKernel({ choices: { hasFaults: true } });
  kernel.init();
  const trace = new Tracer(kernel.session).start(() => true);
  const thread = readdirSync("/proc/self/task")
    .map(Number)
    .find((id) => id !== process.pid);
  const mkdir = [u32(50, 9), u64(100, 1), u32(0, 0, thread, 0), u32(0o755, 0), name("d")];
  kernel.sendBytes(Buffer.concat(mkdir));
  expect(trace.read().records).toMatchObject([{ op: "mkdir", pid: process.pid }]);
});

/** The specifier by which a script in a child process imports a module. */
const source = (file) => JSON.stringify(Bun.resolveSync(file, import.meta.dir));

describe("a process's status", () => {
  const SCRIPT = `
    import { hasNoNewPrivs, hasSysAdmin } from ${source("../../src/mount/obstacles.ts")};
    import { ProcessCaller } from ${source("../../src/server/process-caller.ts")};
    import { catchStopSignals } from ${source("../../src/support/signals.ts")};
    // It has our privileges. It keeps running, since a thread that waits for anything but FUSE is no caller.
    await using child = Bun.spawn(["sh", "-c", "echo; while :; do :; done"]);
    await child.stdout.getReader().read();
    const caller = new ProcessCaller({ uid: 0, gid: 0, pid: child.pid });
    catchStopSignals("client");
    console.log(JSON.stringify({
      groups: [0, 1, 12, 34].filter((gid) => caller.isInGroup(gid)),
      hasFsetid: caller.isCapable("FSETID"),
      hasSysAdmin: [hasSysAdmin("CapEff"), hasSysAdmin("CapBnd")],
      hasNoNewPrivs: hasNoNewPrivs(),
      stopsOnHangUp: process.listenerCount("SIGHUP") > 0,
    }));`;
  const statusUnder = (...words) => JSON.parse(execFileSync("env", [...words, process.execPath, "-e", SCRIPT]));

  needs("root", "setpriv").test("shows the privileges that it has", () => {
    expect(statusUnder("--default-signal=HUP", "setpriv", "--groups=12,34")).toMatchObject({
      groups: [0, 12, 34],
      hasFsetid: true,
      hasSysAdmin: [true, true],
      stopsOnHangUp: true,
    });
  });

  needs("root", "setpriv").test("shows the privileges that it lacks", () => {
    const limits = ["--clear-groups", "--securebits=+noroot", "--inh-caps=-all", "--no-new-privs"];
    expect(statusUnder("--ignore-signal=HUP", "setpriv", ...limits)).toEqual({
      groups: [0],
      hasFsetid: false,
      hasSysAdmin: [false, true],
      hasNoNewPrivs: true,
      stopsOnHangUp: false,
    });
  });
});

for (const [text, verdict] of [
  ["mount_max = 9\n user_allow_other \n", "ok"],
  ["#user_allow_other\n", "note"],
]) {
  needs("root", "setpriv", "fusermount3").test(
    `doctor's verdict on ${JSON.stringify(text)} in fuse.conf is ${verdict}`,
    () => {
      using scratch = scratchDirectory();
      writeFileSync(`${scratch.path}/conf`, text);
      const script = `
      import { inspect } from ${source("../../src/cli/doctor-checks.ts")};
      console.log(JSON.stringify(inspect()));`;
      const shell = 'mount --bind conf /etc/fuse.conf && setpriv --securebits=+noroot --inh-caps=-all "$0" -e "$1"';
      const output = execFileSync("unshare", ["--mount", "sh", "-c", shell, process.execPath, script], {
        cwd: scratch.path,
      });
      expect(JSON.parse(output)).toContainEqual(expect.objectContaining({ subject: "user_allow_other", verdict }));
    },
  );
}
