/** The package's manifest, its command and MEMFSD_BINARY, in the checkout. */
import { expect, test } from "bun:test";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import manifest from "../../../package.json";
import { runCommand, scratchDirectory } from "../../support/cli.ts";
import { BINARY } from "../../support/mounts.ts";
import { needs } from "../../support/requirements.ts";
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
