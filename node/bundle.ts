/**
 * Turns the fixture into JavaScript for Node, and saves it as JSON for `index.cjs`. With `--print` it prints that too,
 * and saving may fail. It runs in an installed package too, so it may use nothing but Bun.
 */
import { mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { attempt } from "../src/support/attempts.ts";

export interface Bundle {
  /** The text of each file that it was made from, by its path in the package. */
  readonly sources: Record<string, string>;
  /** The body of a function of `require`, `module`, `exports`, `packageUrl` and `workerStart`. */
  readonly facade: string;
  /** A script that expects `packageUrl` to be declared before it. */
  readonly worker: string;
}

const PACKAGE = dirname(import.meta.dir);
const SAVED = join(PACKAGE, "dist/fixture.json");

const sources: Bundle["sources"] = {};
const read = (path: string): string => {
  sources[path] ??= readFileSync(join(PACKAGE, path), "utf8");
  return sources[path];
};

/** The package may be read-only, so the Worker starts from its code, and not from a file. */
const WORKER_FROM_CODE = "export const WORKER = workerStart, IS_MOVED = false;";

/** Each module keeps the URL of its source, wherever the package is installed. */
const relocate: Bun.BunPlugin = {
  name: "relocate",
  setup: (build) =>
    void build.onLoad({ filter: /\.ts$/ }, (file) => {
      const path = relative(PACKAGE, file.path);
      const text = read(path).replaceAll("import.meta.url", `(packageUrl + ${JSON.stringify(path)})`);
      return { loader: "ts", contents: path === "src/fixture/worker-location.ts" ? WORKER_FROM_CODE : text };
    }),
};

const build = async (entry: string): Promise<string> => {
  const entrypoints = [join(PACKAGE, entry)];
  // Less to read at each import. Identifiers stay, for stack traces.
  const minify = { syntax: true, whitespace: true };
  const { outputs } = await Bun.build({ entrypoints, format: "cjs", minify, target: "node", plugins: [relocate] });
  // The comment names the code in stack traces.
  return `${await outputs[0]?.text()}\n//# sourceURL=memfsd/${entry.replace(/ts$/, "js")}`;
};

for (const path of ["node/bundle.ts", "package.json"]) read(path);
const [facade, worker] = await Promise.all([build("src/fixture/index.ts"), build("src/fixture/worker/main.ts")]);
const json = JSON.stringify({ sources, facade, worker } satisfies Bundle);

/** A runner's workers may all do this at once, and none must read half a file. */
const save = (): void => {
  const draft = `${SAVED}.${crypto.randomUUID()}`;
  try {
    mkdirSync(dirname(SAVED), { recursive: true });
    writeFileSync(draft, json);
    renameSync(draft, SAVED);
  } finally {
    attempt(() => rmSync(draft));
  }
};

if (process.argv.includes("--print")) {
  attempt(save);
  await Bun.write(Bun.stdout, json);
} else {
  save();
}
