import { describe, expect, test } from "bun:test";
import { closeSync, mkdirSync, openSync, readdirSync, statfsSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { man, version } from "../../package.json";
import { MANUAL_PAGE, manualPage } from "../../scripts/manual-page.ts";
import { COMMAND_NAMES } from "../../src/cli/command-names.ts";
import { directoryFlags, mountFlags } from "../../src/cli/mount-flags.ts";
import { EXIT_STATUSES } from "../../src/support/exit-statuses.ts";
import { memfsd, runCommand, scratchDirectory } from "../support/cli.ts";
import { BINARY, mountMemfsd, mountsAt, mountTmpfs, until } from "../support/mounts.ts";
import { needs } from "../support/requirements.ts";

const sizeOf = (path) => statfsSync(path).blocks * 4096;

test("--version and --help answer, where Bun is not installed", async () => {
  const bare = { env: { PATH: "/nowhere" }, cwd: "/" };
  expect(await runCommand([BINARY, "--version"], bare)).toEqual({
    status: 0,
    stdout: `memfsd ${version}\n`,
    stderr: "",
  });
  expect((await runCommand([BINARY, "--help"], bare)).stdout).toContain("unmount");
  expect((await runCommand([BINARY, "mount", "--help"], bare)).stdout).toContain("--allow-other");
});

describe("bad input gets one message, a failure and no mount", () => {
  test.each([
    [["DIR/missing"], "cannot mount DIR/missing: the directory does not exist."],
    [["DIR/file"], "cannot mount DIR/file: it is not a directory."],
    [["DIR", "--size", "12x"], 'invalid --size "12x": expected a size such as 512M, 8Mi, 1.5G or 50%.'],
    [["DIR", "--mode", "999"], 'invalid --mode "999": expected an octal mode such as 1777.'],
    [["DIR", "-o", "ro,bogus"], "unknown mount option: -o bogus."],
    [["DIR", "--bogus"], "Unrecognized flag: --bogus in command memfsd mount"],
    [["mount"], "Missing required argument: DIR"],
    [["DIR/\x1b[2J"], "cannot mount DIR/\\x1b[2J: the directory does not exist."],
    [["unmount", "DIR"], "cannot unmount DIR: nothing is mounted there."],
  ])("%j", async (args, message) => {
    using directory = scratchDirectory();
    writeFileSync(join(directory.path, "file"), "");
    const { status, stdout, stderr } = await memfsd(...args.map((arg) => arg.replace("DIR", directory.path)));
    const [first, ...rest] = stderr.replaceAll(directory.path, "DIR").trimEnd().split("\n");
    expect([first, stdout]).toEqual([`memfsd: ${message}`, ""]);
    expect(rest.length).toBeLessThanOrEqual(1);
    expect(status).toBeGreaterThan(0);
    expect(mountsAt(directory.path)).toEqual([]);
  });
});

test("a path that is not UTF-8 is refused, and not taken for another", async () => {
  using directory = scratchDirectory();
  const script = String.raw`"$0" --mkdir $'\xff'; mkdir $'\xff'; cd $'\xff'; "$0" .; ls .. | wc -l`;
  expect(await runCommand(["bash", "-c", script, BINARY], { cwd: directory.path })).toMatchObject({
    stdout: "1\n",
    stderr: "memfsd: the argument \\xff is not UTF-8.\nmemfsd: cannot mount .: its full path is not UTF-8.\n",
  });
});

needs("fuse").describe("a mount", () => {
  test("by default is nosuid, nodev, its owner's alone, and has mode 1777", async () => {
    await using mount = await mountMemfsd(["--size", "1M"]);
    const [, , type, options] = mountsAt(mount.path)[0].split(" ");
    expect(type).toBe("fuse.memfsd");
    expect(options.split(",")).toEqual(expect.arrayContaining(["rw", "nosuid", "nodev", "default_permissions"]));
    expect(options).not.toContain("allow_other");
    expect(statSync(mount.path)).toMatchObject({ mode: 0o41777, uid: process.getuid(), gid: process.getgid() });
    expect(readdirSync(mount.path)).toEqual([]);
  });

  test("follows its flags", async () => {
    const flags = ["--size", "8Mi", "--inodes", "1k", "--mode", "755", "--uid", "12", "--gid=34", "-o", "noexec"];
    await using mount = await mountMemfsd([...flags, "-o", "ro"]);
    expect(statfsSync(mount.path)).toMatchObject({ blocks: 2048, files: 1024 });
    expect(statSync(mount.path)).toMatchObject({ mode: 0o40755, uid: 12, gid: 34 });
    expect(mountsAt(mount.path)[0]).toMatch(/ ro,.*noexec/);
  });

  test.each([
    [[], 2],
    [["-o", "size=3M"], 3],
    [["--size", "4M", "-o", "size=3M"], 4],
  ])("takes the environment, but %j wins", async (flags, mebibytes) => {
    const env = {
      ...process.env,
      MEMFSD_SIZE: "2M",
      MEMFSD_MODE: "700",
      MEMFSD_UID: "",
      MEMFSD_OPTIONS: "size=1M,noexec",
    };
    await using mount = await mountMemfsd(flags, { env });
    expect([sizeOf(mount.path), statSync(mount.path).mode]).toEqual([mebibytes * 2 ** 20, 0o40700]);
    expect(mountsAt(mount.path)[0]).toContain("noexec");
  });

  test("takes a bare, relative DIR with odd characters, and ignores a stray .env", async () => {
    using directory = scratchDirectory();
    const name = "-a b,c\\d";
    mkdirSync(join(directory.path, name));
    symlinkSync(name, join(directory.path, "link"));
    writeFileSync(join(directory.path, ".env"), "MEMFSD_MODE=700\n");
    const daemon = Bun.spawn([BINARY, "--size", "1M", "link"], { cwd: directory.path });
    await until("it is mounted", () => statfsSync(join(directory.path, name)).blocks === 256);
    expect(statSync(join(directory.path, name)).mode).toBe(0o41777);
    expect((await runCommand([BINARY, "unmount", "--", name], { cwd: directory.path })).status).toBe(0);
    expect(await daemon.exited).toBe(0);
  });

  test.each(["SIGINT", "SIGTERM"])("goes on %s with status 0, though a file is open", async (signal) => {
    await using mount = await mountMemfsd();
    const fd = openSync(join(mount.path, "held"), "w");
    mount.daemon.kill(signal);
    expect(await mount.daemon.exited).toBe(0);
    expect(mountsAt(mount.path)).toEqual([]);
    expect(() => closeSync(fd)).not.toThrow();
  });

  test("is not unmounted while it is busy", async () => {
    await using mount = await mountMemfsd();
    const fd = openSync(join(mount.path, "held"), "w");
    const refused = await memfsd("unmount", mount.path);
    expect([refused.status, refused.stderr]).toEqual([1, expect.stringContaining("it is busy")]);
    closeSync(fd);
    expect(await memfsd("unmount", mount.path)).toEqual({ status: 0, stdout: "", stderr: "" });
    expect(await mount.daemon.exited).toBe(0);
  });
});

needs("root").test("unmount leaves other filesystems alone", async () => {
  await using tmpfs = await mountTmpfs();
  const { status, stderr } = await memfsd("unmount", tmpfs.path);
  expect([status, stderr]).toEqual([1, expect.stringContaining("it is a tmpfs mount, not one of memfsd")]);
  expect(mountsAt(tmpfs.path)).toHaveLength(1);
});

test("every command's help has an example", async () => {
  const commands = [...COMMAND_NAMES, ...["add", "list", "release", "clear"].map((name) => `fault ${name}`)];
  for (const command of commands) {
    expect((await memfsd(...command.split(" "), "--help")).stdout).toMatch(new RegExp(`EXAMPLES\\s+memfsd ${command}`));
  }
});

test("the manual has every command and mount flag", async () => {
  const page = await Bun.file(join(import.meta.dir, "../../docs/commands.md")).text();
  const flags = Object.keys({ ...mountFlags, ...directoryFlags }).filter((name) => name !== "options");
  const words = [...COMMAND_NAMES.slice(1).map((name) => `memfsd ${name}`), ...flags.map((name) => `--${name}`)];
  expect(words.filter((word) => !page.includes(word))).toEqual([]);
});

test("the help and the manual have the one table of exit statuses", async () => {
  const page = await Bun.file(join(import.meta.dir, "../../docs/commands.md")).text();
  expect(page).toContain(`| --- |\n${EXIT_STATUSES.map((row) => `| ${row.join(" | ")} |\n`).join("")}\n`);
  const help = (await memfsd("help")).stdout.replace(/ +/g, " ");
  expect(help).toContain(EXIT_STATUSES.map((row) => row.join(" ")).join("\n "));
});

needs("root").test("explore exits with 2 even if it cannot start, since 1 is a finding", async () => {
  const checkout = join(import.meta.dir, "../..");
  const statuses = async (prefix, options = {}) => [
    (await runCommand([...prefix, "explore", "--", "true"], options)).status,
    (await runCommand([...prefix, "list"], options)).status,
  ];
  const withoutProc = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs none /proc && exec "$0" "$@"', BINARY];
  expect(await statuses(withoutProc)).toEqual([2, 1]);
  const env = { PATH: process.env.PATH, MEMFSD_BINARY: "/nowhere" };
  expect(await statuses([join(checkout, "bin/memfsd")], { env })).toEqual([2, 1]);
  const withoutBun = ["/bin/sh", "-c", await Bun.file(join(checkout, "bin/with-bun")).text(), "/with-bun", "main.ts"];
  expect(await statuses(withoutBun, { env: { PATH: "/nowhere" } })).toEqual([2, 1]);
});

test("the manual page is up to date, or else needs `bun run man`", async () => {
  // npm links no page that is given as a bare string.
  expect(man).toEqual([MANUAL_PAGE]);
  expect(await Bun.file(join(import.meta.dir, "../..", man[0])).text()).toBe(manualPage());
});

needs("man").test("man shows every command and flag, with no warning", async () => {
  const env = { PATH: process.env.PATH, LC_ALL: "C.UTF-8", MANWIDTH: "80" };
  const page = join(import.meta.dir, "../..", man[0]);
  const { status, stdout, stderr } = await runCommand(["man", "--warnings=w", "--local-file", page], { env });
  expect([status, stderr]).toEqual([0, ""]);
  const commands = [...COMMAND_NAMES, "explore errors", "fault add"];
  const helps = await Promise.all(commands.map(async (name) => (await memfsd("help", ...name.split(" "))).stdout));
  const words = [...commands.map((name) => `memfsd ${name}`), ...helps.join("").match(/--[\w-]+/g), "EXIT STATUS"];
  expect(words.filter((word) => !stdout.includes(word))).toEqual([]);
});

test("bash completes commands, flags and directories", async () => {
  const script = `source <("$0" --completions bash)
    try() { COMP_WORDS=(memfsd "$@"); COMP_CWORD=$#; COMP_LINE="memfsd $*"; COMP_POINT=\${#COMP_LINE}
      $(complete -p memfsd | sed 's/.*-F \\([^ ]*\\).*/\\1/') memfsd "\${!#}"; echo "\${COMPREPLY[@]}"; }
    try pow; try mount --allo; try fault add --err; try status /pro`;
  expect((await runCommand(["bash", "-c", script, BINARY])).stdout).toBe("power-cut\n--allow-other\n--errno\n/proc\n");
});
