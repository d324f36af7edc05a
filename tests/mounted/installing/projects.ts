/** Projects outside the checkout that depend on memfsd. */
import { cpSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import manifest from "../../../package.json";
import { run } from "../../support/commands.ts";
import { which } from "../../support/requirements.ts";

export const CHECKOUT = join(import.meta.dir, "../../..");
const BUN = process.execPath;

/** The newest that run on Node 20. They are no devDependencies, because npm fetches those for a git URL. */
const TOOLS = {
  "@happy-dom/jest-environment": "21.0.4",
  "bun-types": manifest.devDependencies["bun-types"],
  deno: "2.9.6",
  "happy-dom": "21.0.4",
  jest: "30.5.2",
  "jest-environment-jsdom": "30.5.2",
  typescript: "5.9.3",
  vitest: "4.1.12",
};

export const writeFiles = (directory, files) => {
  for (const [name, text] of Object.entries(files)) writeFileSync(join(directory, name), text);
};

/** A repository of the files as they are now, committed or not. */
const makeRepository = (path) => {
  const git = ["git", `--git-dir=${path}`, "-c", "user.name=Test", "-c", "user.email=t@example.invalid"];
  run([...git, "init", "--bare"]);
  run([...git, "--work-tree=.", "add", "."], { cwd: CHECKOUT });
  run([...git, "--work-tree=.", "commit", "-m", "All"], { cwd: CHECKOUT });
};

/** Fills a directory with the two sources of the package, and the runners, which the projects below it share. */
export const prepare = (root) => {
  run([BUN, "pm", "pack", "--quiet", "--destination", root], { cwd: CHECKOUT });
  makeRepository(join(root, "memfsd.git"));
  writeFiles(root, { "package.json": JSON.stringify({ devDependencies: TOOLS }) });
  run([BUN, "install", "--ignore-scripts"], { cwd: root });
  mkdirSync(join(root, "only-node"));
  for (const tool of ["node", "npm"]) symlinkSync(which(tool), join(root, "only-node", tool));

  /** With no Bun in it. */
  const nodePath = `${root}/only-node:/usr/bin:/bin`;
  const sources = { tarball: `${root}/memfsd-${manifest.version}.tgz`, "git URL": `git+file://${root}/memfsd.git` };
  const installers = {
    bun: (cwd) => run([BUN, "install", "--omit=optional"], { cwd }),
    npm: (cwd) =>
      run(["npm", "install", "--prefer-offline", "--no-audit", "--no-fund"], {
        cwd,
        env: { ...process.env, PATH: nodePath },
      }),
  };
  const install = (installer, source) => {
    const project = join(root, `${installer}-${source.replace(" ", "-")}`);
    cpSync(join(import.meta.dir, "suite"), project, { recursive: true });
    writeFiles(project, {
      "package.json": JSON.stringify({ devDependencies: { memfsd: sources[source] } }),
      // Bun would read this, and no mount would work.
      ".env": "MEMFSD_INODES=2\n",
    });
    installers[installer](project);
    return project;
  };
  return { install, nodePath, tool: (name) => join(root, "node_modules/.bin", name) };
};
