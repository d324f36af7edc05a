/** Compiles an executable for each platform into `dist/release/`, with a compressed copy, the manual page and checksums. */
import { mkdir, rm } from "node:fs/promises";
import { basename, join } from "node:path";
import { formatBytes } from "../src/support/text.ts";
import { compile } from "./compile.ts";
import { MANUAL_PAGE, manualPage } from "./manual-page.ts";
import { exitWith } from "./support.ts";

const RELEASE = "dist/release";
const RUNTIMES = "dist/runtimes";

/** Each platform, with the npm package that holds its Bun. */
const PLATFORMS = [
  ["linux-x64", "@oven/bun-linux-x64"],
  ["linux-x64-musl", "@oven/bun-linux-x64-musl"],
  ["linux-arm64", "@oven/bun-linux-aarch64"],
  ["linux-arm64-musl", "@oven/bun-linux-aarch64-musl"],
] as const;

// Bytecode suits only the version of Bun that made it.
const dependencies = Object.fromEntries(PLATFORMS.map(([, runtime]) => [runtime, Bun.version]));
await Bun.write(join(RUNTIMES, "package.json"), JSON.stringify({ dependencies }));
const install = await Bun.$`${process.execPath} install --os=linux --cpu=${"*"} --ignore-scripts`
  .cwd(RUNTIMES)
  .nothrow()
  .quiet();
if (install.exitCode !== 0) exitWith(`Cannot get the runtimes of Bun ${Bun.version} from npm:\n${install.stderr}`);

await rm(RELEASE, { recursive: true, force: true });
await mkdir(RELEASE);

const sums: Array<string> = [];
const record = (name: string, bytes: Uint8Array): void => {
  sums.push(`${Bun.SHA256.hash(bytes, "hex")}  ${name}\n`);
  console.log(`${join(RELEASE, name).padEnd(42)} ${formatBytes(bytes.length)}`);
};

for (const [platform, runtime] of PLATFORMS) {
  const name = `memfsd-${platform}`;
  const path = join(RELEASE, name);
  await compile(path, {
    target: `bun-${platform}`,
    executablePath: join(RUNTIMES, "node_modules", runtime, "bin/bun"),
  });
  const executable = await Bun.file(path).bytes();
  const compressed = Bun.gzipSync(executable, { level: 9, library: "libdeflate" });
  await Bun.write(`${path}.gz`, compressed);
  record(name, executable);
  record(`${name}.gz`, compressed);
}
const page = Buffer.from(manualPage());
await Bun.write(join(RELEASE, basename(MANUAL_PAGE)), page);
record(basename(MANUAL_PAGE), page);
await Bun.write(join(RELEASE, "SHA256SUMS"), sums.join(""));
