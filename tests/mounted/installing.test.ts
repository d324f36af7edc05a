/** memfsd as a dependency of another project, whose suite is the examples in the manual. */
import { expect } from "bun:test";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import manifest from "../../package.json";
import { inUserSandbox, runCommand, scratchDirectory } from "../support/cli.ts";
import { run } from "../support/commands.ts";
import { needs } from "../support/requirements.ts";

const CHECKOUT = join(import.meta.dir, "../..");
const BUN = process.execPath;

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

const SOURCES = {
  "a tarball": (directory) => {
    run([BUN, "pm", "pack", "--quiet", "--destination", directory], { cwd: CHECKOUT });
    return join(directory, `memfsd-${manifest.version}.tgz`);
  },
  // A repository of the files as they are now, committed or not.
  "a git URL": (directory) => {
    const git = [
      "git",
      `--git-dir=${directory}/memfsd.git`,
      "-c",
      "user.name=Test",
      "-c",
      "user.email=t@example.invalid",
    ];
    run([...git, "init", "--bare"]);
    for (const args of [
      ["add", "."],
      ["commit", "-m", "All"],
    ])
      run([...git, "--work-tree=.", ...args], { cwd: CHECKOUT });
    return `git+file://${directory}/memfsd.git`;
  },
};

const TSCONFIG = {
  compilerOptions: {
    strict: true,
    target: "esnext",
    lib: ["esnext"],
    module: "preserve",
    types: ["bun-types"],
    skipLibCheck: true,
    noEmit: true,
  },
};

for (const [source, prepare] of Object.entries(SOURCES)) {
  needs("root", "fuse", "fusermount3", "setpriv", "git").test(
    `installed from ${source}, the command mounts, and the manual's examples type-check and pass without root`,
    async () => {
      // Every example is type-checked and run once. The second way to install needs only those of one page.
      const examples = EXAMPLES.filter(([name]) => source === "a tarball" || name.startsWith("testing"));
      using directory = scratchDirectory();
      const project = join(directory.path, "project");
      mkdirSync(project);
      const devDependencies = { memfsd: prepare(directory.path), "bun-types": manifest.devDependencies["bun-types"] };
      const files = [
        ["package.json", JSON.stringify({ devDependencies })],
        ["tsconfig.json", JSON.stringify(TSCONFIG)],
        ...examples,
      ];
      for (const [name, text] of files) writeFileSync(join(project, name), text);
      writeFileSync(join(project, ".env"), "MEMFSD_INODES=2\n");
      run([BUN, "install", "--backend=copyfile"], { cwd: project });

      const checked = await runCommand([join(CHECKOUT, "node_modules/.bin/tsc")], { cwd: project });
      expect(checked).toEqual({ status: 0, stdout: "", stderr: "" });

      const { status, stdout, stderr } = await inUserSandbox(
        `mkdir bin; touch bin/bun; mount --bind ${BUN} bin/bun; export PATH="$WORK/bin:$PATH" HOME=/nowhere; cd ${project}
         user node_modules/.bin/memfsd run --size 1M -- sh -c 'touch $TMPDIR/a $TMPDIR/b; stat -f -c %b $TMPDIR'
         user bun test --timeout=60000`,
        { timeout: 170_000 },
      );
      expect(stderr).toMatch(new RegExp(` pass\n 0 fail\n.*\nRan \\d+ tests across ${examples.length} files`));
      expect([status, stdout]).toEqual([0, expect.stringMatching(/^256\n/)]);
    },
    180_000,
  );
}
