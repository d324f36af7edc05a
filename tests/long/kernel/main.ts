/** Boots each given kernel in qemu, and runs the tests of tests/guest there, on the compiled binary. */
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { Readable } from "node:stream";
import { parseArgs, stripVTControlCharacters } from "node:util";
import * as Result from "effect/Result";
import { exitWith } from "../../../scripts/support.ts";
import { findKernel } from "./image.ts";
import { modulesArchive, systemArchive } from "./initramfs.ts";

const USAGE = `Usage: bun run kernel IMAGE... [flags]
  IMAGE           an x86-64 kernel with FUSE built in, or a directory with a kernel and its modules
  --only PATTERN  only the tests whose name matches this regular expression
  --file FILE     a test file to run instead of those in tests/guest; may be repeated
  --timeout N     seconds after which a machine counts as hung (default: 900)`;

const QEMU = "qemu-system-x86_64";

const options = {
  only: { type: "string", default: "." },
  file: { type: "string", multiple: true },
  timeout: { type: "string", default: "900" },
} as const;
const { values, positionals } = Result.getOrElse(
  Result.try(() => parseArgs({ options, allowPositionals: true })),
  () => exitWith(USAGE),
);
if (positionals.length === 0 || !/^[1-9]\d{0,5}$/.test(values.timeout)) exitWith(USAGE);
if (process.arch !== "x64") exitWith("The virtual machine runs this machine's Bun and libraries, so it needs x86-64.");
const missing = [QEMU, "busybox", "cpio"].filter((program) => Bun.which(program) === null);
if (missing.length > 0) exitWith(`Cannot run ${missing.join(", ")}: install what is missing.`);

const kernels = positionals.map((path) => ({ path, ...findKernel(path) }));
const guest = join(import.meta.dir, "../../guest");
const tests = values.file ?? [...new Bun.Glob("*.ts").scanSync({ cwd: guest, absolute: true })];
for (const test of tests) if (!existsSync(test)) exitWith(`${test} does not exist.`);

const scratch = mkdtempSync(join(tmpdir(), "memfsd-kernel-"));
process.on("exit", () => rmSync(scratch, { recursive: true }));
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) process.on(signal, () => process.exit(1));

/** Shows the machine's console, and returns what went wrong, if anything did. */
const boot = async (image: string, initramfs: string): Promise<string | undefined> => {
  const machine = Bun.spawn(
    [
      QEMU,
      ["-cpu", "max"],
      ["-m", "1536"],
      ["-nic", "none"],
      "-no-reboot",
      ["-display", "none"],
      ["-monitor", "none"],
      ["-serial", "stdio"],
      ["-kernel", image],
      ["-initrd", initramfs],
      ["-append", "console=ttyS0 quiet panic=-1"],
    ].flat(),
    { stdio: ["ignore", "pipe", "inherit"], timeout: Number(values.timeout) * 1000, killSignal: "SIGKILL" },
  );
  const stop = (): void => machine.kill("SIGKILL");
  process.on("exit", stop);
  const lines: Array<string> = [];
  for await (const line of createInterface({ input: Readable.from(machine.stdout), crlfDelay: Infinity })) {
    lines.push(stripVTControlCharacters(line));
    console.log(lines.at(-1));
  }
  await machine.exited;
  process.off("exit", stop);

  const has = (pattern: RegExp): boolean => lines.some((line) => pattern.test(line));
  if (machine.signalCode === "SIGKILL") return "it hung";
  if (!has(/^The tests exited with /)) return "the machine stopped before the tests had ended";
  if (!has(/^The tests exited with 0\.$/)) return "tests failed";
  return has(/^ *\d+ skip$/) ? "tests were skipped" : undefined;
};

const system = await systemArchive(join(scratch, "system"), tests, values.only);
const verdicts: Array<string> = [];
for (const [index, { path, image, modules }] of kernels.entries()) {
  const started = performance.now();
  const initramfs = join(scratch, "initramfs");
  writeFileSync(initramfs, Buffer.concat([system, await modulesArchive(join(scratch, `${index}`), modules)]));
  const fault = await boot(image, initramfs);
  if (fault !== undefined) process.exitCode = 1;
  const seconds = ((performance.now() - started) / 1000).toFixed(0);
  verdicts.push(`${path}: ${fault === undefined ? "passed" : `FAILED, ${fault}`} (${seconds} s)`);
}
console.log(["", ...verdicts].join("\n"));
