import { expect, test } from "bun:test";
import * as node from "node:fs";
import { mountFixture, onBothFilesystems } from "../../support/mounts.ts";
import { needs } from "../../support/requirements.ts";
import { AT_FDCWD, must, sys } from "../../support/syscalls.ts";

const MAX_HANDLE_SIZE = 128;
const MS_REMOUNT = 32;

const handleOf = (path) => {
  const handle = new Uint32Array(2 + MAX_HANDLE_SIZE / 4);
  handle[0] = MAX_HANDLE_SIZE;
  must(sys.name_to_handle_at(AT_FDCWD, path, handle, new Int32Array(1), 0));
  return handle;
};

/** A remount drops the unused names and inodes of this mount alone. */
const dropCaches = ({ path }) => must(sys.mount("", path, null, MS_REMOUNT, null));

/** What `read` makes of the descriptor that a handle opens, or the errno. */
const through = ({ path }, handle, read = (fd) => node.readFileSync(fd, "utf8")) => {
  const root = must(sys.open(path, 0, 0));
  const fd = sys.open_by_handle_at(root, handle, 0);
  sys.close(root);
  if (typeof fd === "string") return fd;
  try {
    return read(fd);
  } finally {
    sys.close(fd);
  }
};

const pathOf = (fd) => node.readlinkSync(`/proc/self/fd/${fd}`);

onBothFilesystems("a file handle", (mount) => {
  test("opens a file or a directory that has moved, after the kernel has forgotten it", async () => {
    await using fs = await mount();
    node.mkdirSync(`${fs.path}/a/b/c`, { recursive: true });
    node.writeFileSync(`${fs.path}/a/b/file`, "text");
    const [file, directory, root] = ["a/b/file", "a/b/c", "."].map((name) => handleOf(`${fs.path}/${name}`));
    node.renameSync(`${fs.path}/a`, `${fs.path}/z`);
    dropCaches(fs);
    expect(through(fs, file)).toBe("text");
    expect(through(fs, directory, pathOf)).toBe(`${fs.path}/z/b/c`);
    expect(through(fs, root, pathOf)).toBe(fs.path);
    expect(node.readdirSync(fs.path)).toEqual(["z"]);
  });

  test("is stale once its file is deleted and closed", async () => {
    await using fs = await mount();
    node.writeFileSync(`${fs.path}/file`, "text");
    node.mkdirSync(`${fs.path}/directory`);
    const [file, directory] = ["file", "directory"].map((name) => handleOf(`${fs.path}/${name}`));
    const fd = must(sys.open(`${fs.path}/file`, 0, 0));
    node.unlinkSync(`${fs.path}/file`);
    node.rmdirSync(`${fs.path}/directory`);
    expect(through(fs, file)).toBe("text");
    sys.close(fd);
    node.writeFileSync(`${fs.path}/file`, "another");
    expect([through(fs, file), through(fs, directory)]).toEqual(["ESTALE", "ESTALE"]);
  });

  test("is stale on another mount that has a file of the same number", async () => {
    await using first = await mount();
    await using second = await mount();
    for (const { path } of [first, second]) node.writeFileSync(`${path}/file`, "text");
    const handle = handleOf(`${first.path}/file`);
    expect(through(second, handle)).toBe("ESTALE");
    dropCaches(second);
    expect(through(second, handle)).toBe("ESTALE");
  });
});

needs("root", "fuse").describe("a file handle", () => {
  test.each([{}, { faults: true }])("survives a restore only if its file is unchanged, with %o", async (options) => {
    await using fs = await mountFixture({ ...options, files: { same: "same", changed: "old" } });
    await fs.snapshot("clean");
    for (const name of ["changed", "born"]) node.writeFileSync(`${fs.path}/${name}`, "new");
    const handles = ["same", "changed", "born"].map((name) => handleOf(`${fs.path}/${name}`));
    await fs.restore("clean");
    expect(handles.map((handle) => through(fs, handle))).toEqual(["same", "ESTALE", "ESTALE"]);
    dropCaches(fs);
    expect(handles.map((handle) => through(fs, handle))).toEqual(["same", "ESTALE", "ESTALE"]);
  });

  test("is stale after a power cut", async () => {
    await using fs = await mountFixture({ faults: true, files: { file: "text" } });
    const handle = handleOf(`${fs.path}/file`);
    await fs.powerCut();
    expect([through(fs, handle), through(fs, handleOf(`${fs.path}/file`))]).toEqual(["ESTALE", "text"]);
  });
});
