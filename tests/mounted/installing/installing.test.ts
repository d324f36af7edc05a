/** memfsd as a dependency of other projects: one suite under each runner, and the examples in the manual. */
import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { existsSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import * as fixture from "memfsd/test";
import { inUserSandbox, runCommand, scratchDirectory } from "../../support/cli.ts";
import { needs } from "../../support/requirements.ts";
import { CHECKOUT, prepare, writeFiles } from "./projects.ts";

const INSTALL_TIMEOUT_MS = 240_000;
/** How many tests `suite/cases.cjs` has. */
const CASES = 8;

const PAGES = [
  "README.md",
  ...readdirSync(join(CHECKOUT, "docs")).flatMap((name) => (name.endsWith(".md") ? `docs/${name}` : [])),
];
const EXAMPLES = PAGES.flatMap((page) =>
  [...readFileSync(join(CHECKOUT, page), "utf8").matchAll(/^```ts\n(.*?)^```$/gms)].map(([, code], index) => [
    `${basename(page, ".md")}-${index}.test.ts`,
    code,
  ]),
);

const CHECKS = { strict: true, target: "esnext", lib: ["esnext"], noEmit: true };

const TYPED_USER = `
import { ${Object.keys(fixture).join(", ")}, type Mount } from "memfsd/test";
export const mounted: Promise<Mount> = mount({ size: "1M" });
// @ts-expect-error
mount({ sise: "1M" });
`;

const TRY = `const { canMount, mount } = require("memfsd/test");
  mount().catch(({ code, message }) => console.log(canMount(), code, message));`;

const COMMAND = "node_modules/.bin/memfsd run --size 1M -- sh -c 'touch $TMPDIR/a $TMPDIR/b; stat -f -c %b $TMPDIR'";

needs("root", "fuse", "fusermount3", "setpriv", "git", "node", "npm").describe("installed", () => {
  let directory: ReturnType<typeof scratchDirectory>;
  let world: ReturnType<typeof prepare>;
  beforeAll(() => {
    directory = scratchDirectory();
    world = prepare(directory.path);
  }, INSTALL_TIMEOUT_MS);
  afterAll(() => directory[Symbol.dispose](), INSTALL_TIMEOUT_MS);

  /** Runs a command as an ordinary user, who cannot write to the project and has only that runtime. Returns its output. */
  const asUser = async (runtime, project, command) => {
    const program = runtime === "bun" ? process.execPath : Bun.which("node");
    const { status, stdout, stderr } = await inUserSandbox(
      `mkdir bin; touch bin/${runtime}; mount --bind ${program} bin/${runtime}
       export PATH="$WORK/bin:/usr/bin:/bin" HOME=/nowhere NO_COLOR=1; cd ${project}
       user ${command}`,
      { timeout: 170_000 },
    );
    expect(status, stdout + stderr).toBe(0);
    return stdout + stderr;
  };

  describe.each(["tarball", "git URL"])("by Bun from a %s", (source) => {
    let project: string;
    beforeAll(() => {
      project = world.install("bun", source);
    }, INSTALL_TIMEOUT_MS);

    test("the command mounts", async () => expect(await asUser("bun", project, COMMAND)).toBe("256\n"));

    test("bun test passes, by import and by require", async () => {
      expect(await asUser("bun", project, "bun test ./bun.mjs ./bun.cjs")).toContain(` ${2 * CASES} pass\n 0 fail`);
    });

    if (source !== "tarball") return;

    test(
      "the manual's examples type-check and pass",
      async () => {
        const compilerOptions = { ...CHECKS, module: "preserve", types: ["bun-types"], skipLibCheck: true };
        writeFiles(project, { "tsconfig.json": JSON.stringify({ compilerOptions }), ...Object.fromEntries(EXAMPLES) });
        const checked = await runCommand([join(CHECKOUT, "node_modules/.bin/tsc")], { cwd: project });
        expect(checked).toEqual({ status: 0, stdout: "", stderr: "" });
        expect(await asUser("bun", project, "bun test --timeout=60000")).toMatch(
          new RegExp(` pass\n 0 fail\n.*\nRan \\d+ tests across ${EXAMPLES.length} files`),
        );
      },
      INSTALL_TIMEOUT_MS,
    );
  });

  describe.each(["tarball", "git URL"])("by npm from a %s, with Node alone", (source) => {
    let project: string;
    beforeAll(() => {
      expect(Bun.which("bun", { PATH: world.nodePath })).toBeNull();
      project = world.install("npm", source);
    }, INSTALL_TIMEOUT_MS);
    const asRoot = (command) => runCommand(command, { cwd: project, env: { PATH: world.nodePath, NO_COLOR: "1" } });
    const evaluate = (code) => asRoot([Bun.which("node"), "-e", code]);
    const bundle = () => join(project, "node_modules/memfsd/dist/fixture.json");

    test("the command mounts", async () => expect(await asUser("node", project, COMMAND)).toBe("256\n"));

    test("node:test passes, by import and by require", async () => {
      const output = await asUser("node", project, "node --test --test-reporter=tap node.mjs node.cjs");
      expect(output).toContain(`# pass ${2 * CASES}\n# fail 0`);
      // From a git URL it has worked with no bundle, and no right to save one.
      expect(existsSync(bundle())).toBe(source === "tarball");
    });

    const environments = source === "tarball" ? ["node", "jsdom", "happy-dom"] : ["node"];

    test.each(environments)("Vitest passes in %s", async (environment) => {
      writeFiles(project, { "vitest.config.mjs": 'export default { test: { include: ["vitest.mjs"] } };' });
      const flags = [`--environment=${environment}`, "--testTimeout=60000"];
      const { status, stdout, stderr } = await asRoot([world.tool("vitest"), "run", ...flags]);
      expect([status, stdout + stderr]).toEqual([0, expect.stringContaining(`Tests  ${CASES} passed (${CASES})`)]);
    });

    test.each(environments)("Jest passes in %s, and finds no leak", async (environment) => {
      const testEnvironment = environment === "happy-dom" ? "@happy-dom/jest-environment" : environment;
      const config = {
        testEnvironment,
        testMatch: ["**/jest.cjs"],
        testTimeout: 60_000,
        // happy-dom leaks with an empty test too.
        detectLeaks: environment !== "happy-dom",
        cacheDirectory: "<rootDir>/cache",
      };
      const { status, stderr } = await asRoot([world.tool("jest"), `--config=${JSON.stringify(config)}`]);
      expect([status, stderr]).toEqual([0, expect.stringContaining(`${CASES} passed, ${CASES} total`)]);
    });

    if (source !== "tarball") return;

    test("Deno passes, and without its permissions is told so", async () => {
      const deno = (...args) =>
        asRoot(["env", `DENO_DIR=${project}/cache`, "DENO_NO_UPDATE_CHECK=1", world.tool("deno"), ...args]);
      const { status, stdout } = await deno("test", "--no-check", "--allow-all", "node.mjs");
      expect([status, stdout]).toEqual([0, expect.stringContaining(`${CASES} passed | 0 failed`)]);
      writeFiles(project, { "try.cjs": TRY });
      expect((await deno("run", "--allow-read", "try.cjs")).stdout).toMatch(
        /^false MEMFSD_CANNOT_MOUNT .*--allow-all/s,
      );
    });

    test.each([
      ["node16", "node16", ["user.mts", "user.cts"]],
      ["bundler", "preserve", ["user.ts"]],
      ["node10", "commonjs", ["user.ts"]],
    ])("its types resolve under %s", async (moduleResolution, module, files) => {
      const compilerOptions = { ...CHECKS, module, moduleResolution, types: [], skipDefaultLibCheck: true };
      writeFiles(project, Object.fromEntries(files.map((name) => [name, TYPED_USER])));
      writeFiles(project, { "types.json": JSON.stringify({ compilerOptions, files }) });
      expect(await asRoot([world.tool("tsc"), "-p", "types.json"])).toEqual({ status: 0, stdout: "", stderr: "" });
    });

    test("Node gets all that Bun gets", async () => {
      const { stdout } = await evaluate('console.log(Object.keys(require("memfsd/test")).sort().join())');
      expect(stdout).toBe(`${Object.keys(fixture).sort().join()}\n`);
    });

    test("a bundle that is older than its source is made again", async () => {
      const index = join(project, "node_modules/memfsd/src/fixture/index.ts");
      const original = readFileSync(index, "utf8");
      writeFileSync(index, `${original}\nconsole.log("patched");`);
      const { stdout } = await evaluate('require("memfsd/test")');
      writeFileSync(index, original);
      expect(stdout).toBe("patched\n");
      expect(readFileSync(bundle(), "utf8")).toContain("patched");
    });

    test("off Linux it loads, and says why it cannot mount", async () => {
      const { stdout } = await evaluate(`Object.defineProperty(process, "platform", { value: "darwin" }); ${TRY}`);
      expect(stdout).toStartWith("false MEMFSD_CANNOT_MOUNT memfsd: cannot mount: it needs Linux, and this is darwin.");
    });

    test("without its optional dependencies it says what to install", async () => {
      const [runtimes, hidden] = [join(project, "node_modules/@oven"), join(project, "hidden")];
      await evaluate('require("memfsd/test")');
      renameSync(runtimes, hidden);
      const withBundle = await evaluate(TRY);
      rmSync(bundle());
      const withoutBundle = await evaluate(TRY);
      const command = await asRoot([join(project, "node_modules/.bin/memfsd"), "--version"]);
      renameSync(hidden, runtimes);
      for (const { stdout, stderr } of [withBundle, withoutBundle]) {
        expect(stdout).toMatch(/^false .*optional dependencies/s);
        expect(stderr).toContain("optional dependencies");
      }
      expect(command).toMatchObject({ status: 1, stderr: expect.stringContaining("optional dependencies") });
    });
  });
});
