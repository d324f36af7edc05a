/**
 * `memfsd/test` on Node, for `import` and `require`. Node does not run a package's TypeScript, and many installers run
 * no build script, so this has Bun bundle the fixture on first use. A tarball comes with that bundle.
 * @import { Bundle } from "./bundle.ts"
 * @import * as Api from "../src/fixture/api.d.ts"
 */

/** A runner's `require` may give a mock, and this never does. Node has it from 20.16. @type {(id: string) => any} */
const builtIn = (id) => process.getBuiltinModule?.(id) ?? require(id);

/** A bundler that copies this file gives it another directory, or none. */
const PACKAGE = typeof __dirname === "string" ? __dirname.replace(/\/[^/]*$/, "") : "";

const IS_DENO = process.versions.deno !== undefined;

/** @param {string} path */
const read = (path) => builtIn("node:fs").readFileSync(`${PACKAGE}/${path}`, "utf8");

/** Undefined if there is none, or the source has changed since. @returns {Bundle | undefined} */
const savedBundle = () => {
  try {
    const bundle = JSON.parse(read("dist/fixture.json"));
    return Object.entries(bundle.sources).every(([path, text]) => read(path) === text) ? bundle : undefined;
  } catch {
    return undefined;
  }
};

/** @returns {Bundle} */
const newBundle = () => {
  const { status, stdout, stderr, error } = builtIn("node:child_process").spawnSync(
    "/bin/sh",
    [`${PACKAGE}/bin/with-bun`, `${PACKAGE}/node/bundle.ts`, "--print"],
    { cwd: "/", env: { PATH: process.env.PATH }, encoding: "utf8", maxBuffer: 2 ** 26 },
  );
  if (status === 0) return JSON.parse(stdout);
  const reason = stderr?.trim().replace(/^memfsd: cannot start: /, "");
  throw new Error(reason || `Bun does not run: ${error?.message ?? "it was killed"}.`);
};

/** The code runs among the globals of this module, which in Jest are the test's. @param {Bundle} bundle */
const evaluate = ({ facade, worker }) => {
  const packageUrl = builtIn("node:url").pathToFileURL(`${PACKAGE}/`).href;
  const workerStart = {
    source: `const packageUrl = ${JSON.stringify(packageUrl)};${worker}`,
    eval: true,
    execArgv: IS_DENO ? [] : ["--require", `${PACKAGE}/node/any-directory.cjs`],
  };
  const loaded = { exports: {} };
  const run = new Function("require", "module", "exports", "packageUrl", "workerStart", facade);
  run(builtIn, loaded, loaded.exports, packageUrl, workerStart);
  return /** @type {typeof Api} */ (loaded.exports);
};

/**
 * The import succeeds even so, for a suite that skips. Only a system that cannot mount does that without a word.
 * @param {string} message @param {{ isOfSystem: boolean }} cause @returns {typeof Api}
 */
const unavailable = (message, { isOfSystem }) => {
  const refuse = () => Promise.reject(Object.assign(new Error(message), { code: "MEMFSD_CANNOT_MOUNT" }));
  let needsTelling = !isOfSystem;
  const canMount = () => {
    if (needsTelling) console.error(message);
    needsTelling = false;
    return false;
  };
  return { mount: refuse, attach: refuse, canMount };
};

/** A bundle in the form of an ES module may not even have `require`. */
const isBundled = () =>
  typeof __filename !== "string" ||
  !__filename.endsWith("/node/index.cjs") ||
  !builtIn("node:fs").existsSync(`${PACKAGE}/node/bundle.ts`);

const lacksPermissions = () =>
  IS_DENO &&
  ["read", "write", "env", "run", "sys", "net"].some(
    (name) => Reflect.get(globalThis, "Deno").permissions.querySync({ name }).state !== "granted",
  );

/** @returns {typeof Api} */
const load = () => {
  if (process.platform !== "linux") {
    const remedy = "Skip such tests where `canMount()` is false, or run them in a Linux container.";
    const message = `memfsd: cannot mount: it needs Linux, and this is ${process.platform}.\n${remedy}`;
    return unavailable(message, { isOfSystem: true });
  }
  try {
    if (lacksPermissions()) throw new Error("Deno has not given it all permissions.\nRun Deno with --allow-all.");
    if (isBundled()) throw new Error("memfsd/test has been bundled.\nHave the bundler leave memfsd external.");
    return evaluate(savedBundle() ?? newBundle());
  } catch (error) {
    return unavailable(`memfsd: cannot start: ${/** @type {Error} */ (error).message}`, { isOfSystem: false });
  }
};

// Node finds the names for `import` by reading these lines.
const api = load();
exports.mount = api.mount;
exports.attach = api.attach;
exports.canMount = api.canMount;
