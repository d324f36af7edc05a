/** The virtual machine's only filesystem: BusyBox, Bun, the compiled binary and the bundled tests. */
import { copyFileSync, cpSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { basename, dirname, extname, join } from "node:path";
import { $ } from "bun";
import { BINARY } from "../daemons.ts";

/** Relative to the bundled tests, this is where tests/support/mounts.ts expects the binary. */
const GUEST_BINARY = "/memfsd/dist/memfsd";

const CHECKOUT = join(import.meta.dir, "../../..");
const FIXTURE_WORKER = "src/fixture/worker/main.ts";

const archive = (root: string): Promise<Uint8Array> =>
  $`find . | cpio --create --format=newc --owner=0:0 --quiet`
    .cwd(root)
    .arrayBuffer()
    .then((bytes) => new Uint8Array(bytes));

const copy = (from: string, to: string): void => {
  mkdirSync(dirname(to), { recursive: true });
  copyFileSync(from, to);
};

/** The archive of what every kernel gets. `root` is a directory to gather it in. */
export const systemArchive = async (root: string, tests: Array<string>, pattern: string): Promise<Uint8Array> => {
  const programs = { "/bin/busybox": Bun.which("busybox") ?? "", "/bin/bun": process.execPath, [GUEST_BINARY]: BINARY };
  for (const [path, program] of Object.entries(programs)) {
    copy(program, join(root, path));
    const libraries = (await $`ldd ${program}`.nothrow().quiet().text()).match(/\/\S+/g) ?? [];
    for (const library of libraries) copy(library, join(root, library));
  }
  for (const directory of ["dev", "proc", "run", "sys", "tmp"]) mkdirSync(join(root, directory));
  symlinkSync(GUEST_BINARY, join(root, "bin/memfsd"));
  copy(join(import.meta.dir, "init.sh"), join(root, "init"));
  writeFileSync(join(root, "pattern"), pattern);
  await Bun.build({
    entrypoints: tests,
    outdir: join(root, "memfsd/tests/guest"),
    naming: "[name]-[hash].js",
    target: "bun",
    external: ["memfsd/test"],
  });
  // The fixture must stay in its package. Only its Worker is bundled, which spares the guest the dependencies.
  for (const part of ["package.json", "src"])
    cpSync(join(CHECKOUT, part), join(root, "memfsd", part), { recursive: true });
  const worker = await Bun.build({ entrypoints: [join(CHECKOUT, FIXTURE_WORKER)], target: "bun" });
  await Bun.write(join(root, "memfsd", FIXTURE_WORKER), worker.outputs[0] as Blob);
  return archive(root);
};

const DECOMPRESSORS: Readonly<Record<string, string>> = { ".xz": "xzcat", ".gz": "zcat", ".zst": "zstdcat" };

/** The archive of one kernel's modules. The kernel unpacks archives that follow one another. */
export const modulesArchive = async (root: string, modules: ReadonlyArray<string>): Promise<Uint8Array> => {
  mkdirSync(join(root, "modules"), { recursive: true });
  for (const module of modules) {
    const bytes = await $`${DECOMPRESSORS[extname(module)] ?? "cat"} < ${module}`.arrayBuffer();
    writeFileSync(join(root, "modules", basename(module).replace(/\.ko.*/, ".ko")), new Uint8Array(bytes));
  }
  return archive(root);
};
