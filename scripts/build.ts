/** Compiles `dist/memfsd`, which runs where Bun is not installed. */
import { rename } from "node:fs/promises";

const BINARY = "dist/memfsd";

// A running daemon keeps its old file, and nobody starts a half-written one.
const draft = `${BINARY}.${process.pid}`;

await Bun.build({
  entrypoints: ["src/main.ts", "src/daemon/thread.ts", "src/server/notifier-thread.ts"],
  format: "esm",
  bytecode: true,
  minify: { syntax: true, whitespace: true },
  // The binary must not take settings from whatever directory it is started in.
  compile: { outfile: draft, autoloadDotenv: false, autoloadBunfig: false },
});
await rename(draft, BINARY);
