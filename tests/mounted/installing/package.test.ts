/** The package's manifest, its command and MEMFSD_BINARY, in the checkout. */
import { expect, test } from "bun:test";
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import manifest from "../../../package.json";
import { runCommand, scratchDirectory } from "../../support/cli.ts";
import { BINARY } from "../../support/mounts.ts";
import { needs, which } from "../../support/requirements.ts";
import { CHECKOUT } from "./projects.ts";

const COMMAND = join(CHECKOUT, "bin/memfsd");
const naming = (binary) => ({ cwd: CHECKOUT, env: { PATH: process.env.PATH, MEMFSD_BINARY: binary } });

test("neither the package nor a dependency gives an installer a reason to refuse it", async () => {
  const check = async ({ name, os, cpu, engines, scripts = {}, dependencies = {} }) => {
    const hooks = Object.keys(scripts).filter((script) => /^(pre|post)?install$/.test(script));
    expect({ name, os, cpu, engines, hooks }).toEqual({ name, hooks: [] });
    for (const child of Object.keys(dependencies)) {
      await check(await Bun.file(join(CHECKOUT, "node_modules", child, "package.json")).json());
    }
  };
  await check(manifest);
  // pnpm refuses a git URL that has one.
  expect(manifest.scripts).not.toHaveProperty("prepare");
});

needs("fuse").test("the command becomes the daemon, so a signal to it unmounts", async () => {
  using directory = scratchDirectory();
  const daemon = Bun.spawn([COMMAND, directory.path, "--size=1M"], { stdio: ["ignore", "ignore", "ignore"] });
  const { stdout } = await runCommand([COMMAND, "status", directory.path, "--wait=20", "--json"]);
  daemon.kill("SIGTERM");
  expect([JSON.parse(stdout).pid, await daemon.exited]).toEqual([daemon.pid, 0]);
});

test("the command runs MEMFSD_BINARY, even if that is the command", async () => {
  expect((await runCommand([COMMAND, "a", "b c"], naming("/bin/echo"))).stdout).toBe("a b c\n");
  expect((await runCommand([COMMAND, "--version"], naming("bin/memfsd"))).stdout).toBe(`memfsd ${manifest.version}\n`);
  expect(await runCommand([COMMAND, "--version"], naming("/nowhere"))).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("MEMFSD_BINARY is /nowhere, which is not an executable file."),
  });
});

for (const runtime of ["bun", "node"]) {
  const mountWith = async (binary) => {
    const script = `require("memfsd/test").mount({ size: "1M" }).then(async (fs) => {
      console.log(require("node:fs").readlinkSync("/proc/" + (await fs.status()).pid + "/exe"));
      await fs.unmount();
    }, (error) => console.log(error.message));`;
    return (await runCommand([runtime, "-e", script], naming(binary))).stdout;
  };

  needs("fuse", runtime).test(
    `on ${runtime}, the fixture runs MEMFSD_BINARY or says what is wrong with it`,
    async () => {
      using directory = scratchDirectory();
      const older = join(directory.path, "older");
      writeFileSync(older, "#!/bin/sh\necho memfsd 0.0.1\n", { mode: 0o755 });
      expect(await mountWith("dist/memfsd")).toBe(`${BINARY}\n`);
      expect(await mountWith("/nowhere")).toContain("MEMFSD_BINARY is /nowhere, which is not an executable file");
      expect(await mountWith("/bin/true")).toContain("does not answer --version as memfsd does");
      expect(await mountWith(older)).toContain("which is memfsd 0.0.1");
    },
  );
}

const SKIPPING = `const can = memfsd.canMount() || memfsd.canMount();
  memfsd.mount().catch(({ code, message }) => console.log(can, code, message));`;

/** As esbuild and webpack do it: the code has another `__dirname`, or as an ES module none. */
const copiedLoader = () => `const memfsd = {};
  ((exports) => { ${readFileSync(join(CHECKOUT, "node/index.cjs"), "utf8")} })(memfsd);`;

const bundledByBun = async () => {
  const { outputs } = await Bun.build({ entrypoints: [join(CHECKOUT, "src/fixture/index.ts")], target: "bun" });
  return `${await outputs[0].text()}; const memfsd = { canMount, mount };`;
};

for (const [runtime, name, bundle] of [
  ["node", "bundle.cjs", copiedLoader],
  ["node", "bundle.mjs", copiedLoader],
  ["bun", "bundle.mjs", bundledByBun],
]) {
  needs(runtime).test(`in ${name} on ${runtime}, canMount and mount both say that bundling is the cause`, async () => {
    using directory = scratchDirectory();
    writeFileSync(join(directory.path, name), (await bundle()) + SKIPPING);
    const reason = "memfsd: cannot start: memfsd/test has been bundled.\nHave the bundler leave memfsd external.\n";
    expect(await runCommand([runtime, name], { cwd: directory.path })).toEqual({
      status: 0,
      stdout: `false MEMFSD_CANNOT_MOUNT ${reason}`,
      stderr: reason,
    });
  });
}

needs("node", "npm").test("without Bun, npm pack fails, but an installer that packs a git URL goes on", async () => {
  using directory = scratchDirectory();
  const [clone, tools] = [join(directory.path, "clone"), join(directory.path, "tools")];
  for (const name of ["package.json", "bin"]) cpSync(join(CHECKOUT, name), join(clone, name), { recursive: true });
  mkdirSync(tools);
  for (const tool of ["node", "npm", "sh"]) symlinkSync(which(tool), join(tools, tool));
  const npm = (...args) => runCommand([join(tools, "npm"), ...args], { cwd: clone, env: { PATH: tools } });
  expect(await npm("pack")).toMatchObject({ status: 1, stderr: expect.stringContaining("install Bun") });
  expect(readdirSync(clone).sort()).toEqual(["bin", "package.json"]);
  expect((await npm("run", "prepack")).status).toBe(0);
});
