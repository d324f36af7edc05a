/** How the executable is made. The tests run what `build.ts` makes of this, so a release differs only in its runtime. */
import { rename } from "node:fs/promises";

const ENTRY_POINTS = [
  "src/main.ts",
  "src/daemon/worker/main.ts",
  "src/daemon/notifier/main.ts",
  "src/server/proc-reader/main.ts",
];

/** Drops the APIs that the code never names, and all locales but one. bun-types does not declare it yet. */
const TRIM = { trim: { locales: ["en"] } };

/** `runtime` is the Bun to embed, if not the one that runs this. */
export const compile = async (
  outfile: string,
  runtime: Pick<Bun.CompileBuildOptions, "target" | "executablePath"> = {},
): Promise<void> => {
  // A running daemon keeps its old file, and nobody starts a half-written one.
  const draft = `${outfile}.${process.pid}`;
  await Bun.build({
    entrypoints: ENTRY_POINTS,
    format: "esm",
    bytecode: true,
    // Identifiers stay, for the stack traces in the log.
    minify: { syntax: true, whitespace: true },
    // The binary must not take settings from whatever directory it is started in.
    compile: { ...runtime, ...TRIM, outfile: draft, autoloadDotenv: false, autoloadBunfig: false },
  });
  await rename(draft, outfile);
};
