/**
 * `memfsd/test` on Node, for `import` and `require`. Node does not run a package's TypeScript, and many installers run
 * no build script, so this has Bun bundle the fixture on first use. A tarball comes with that bundle.
 * @import { Bundle } from "./bundle.ts"
 * @import * as Api from "../src/fixture/api.d.ts"
 */

/** A runner's `require` may give a mock, and this never does. Node has it from 20.16. @type {(id: string) => any} */
const builtIn = (id) => process.getBuiltinModule?.(id) ?? require(id);

const { readFileSync } = builtIn("node:fs");
const PACKAGE = builtIn("node:path").dirname(__dirname);

/** @param {string} path */
const read = (path) => readFileSync(`${PACKAGE}/${path}`, "utf8");

/** Undefined if there is none, or the source has changed since. @returns {Bundle | undefined} */
const savedBundle = () => {
  try {
    const bundle = JSON.parse(read("dist/fixture.json"));
    return Object.entries(bundle.sources).every(([path, text]) => read(path) === text) ? bundle : undefined;
  } catch {
    return undefined;
  }
};

/** @returns {Bundle | string} The bundle, or why there is none. */
const newBundle = () => {
  const { status, stdout, stderr, error } = builtIn("node:child_process").spawnSync(
    "/bin/sh",
    [`${PACKAGE}/bin/with-bun`, `${PACKAGE}/node/bundle.ts`, "--print"],
    { cwd: "/", env: { PATH: process.env.PATH }, encoding: "utf8", maxBuffer: 2 ** 26 },
  );
  return status === 0
    ? JSON.parse(stdout)
    : stderr?.trim() || `memfsd: cannot start Bun: ${error?.message ?? "it was killed"}.`;
};

/** The code runs among the globals of this module, which in Jest are the test's. @param {Bundle} bundle */
const evaluate = ({ facade, worker }) => {
  const packageUrl = builtIn("node:url").pathToFileURL(`${PACKAGE}/`).href;
  const workerCode = `const packageUrl = ${JSON.stringify(packageUrl)};${worker}`;
  const loaded = { exports: {} };
  const run = new Function("require", "module", "exports", "packageUrl", "workerCode", facade);
  run(builtIn, loaded, loaded.exports, packageUrl, workerCode);
  return /** @type {typeof Api} */ (loaded.exports);
};

/** The import succeeds even so, for a suite that skips. @param {string} message @returns {typeof Api} */
const unavailable = (message) => {
  const refuse = () => Promise.reject(Object.assign(new Error(message), { code: "MEMFSD_CANNOT_MOUNT" }));
  return { mount: refuse, attach: refuse, canMount: () => false };
};

/** @returns {typeof Api} */
const load = () => {
  if (process.platform !== "linux") {
    const remedy = "Skip such tests where `canMount()` is false, or run them in a Linux container.";
    return unavailable(`memfsd: cannot mount: it needs Linux, and this is ${process.platform}.\n${remedy}`);
  }
  const bundle = savedBundle() ?? newBundle();
  return typeof bundle === "string" ? unavailable(bundle) : evaluate(bundle);
};

// Node finds the names for `import` by reading these lines.
const api = load();
exports.mount = api.mount;
exports.attach = api.attach;
exports.canMount = api.canMount;
