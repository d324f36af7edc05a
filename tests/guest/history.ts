/** Restores and power cuts, which depend on how the kernel drops what it has cached. */
import { afterAll, beforeAll, beforeEach, describe, expect, test } from "bun:test";
import { constants, existsSync, readdirSync, readFileSync, readlinkSync, statSync } from "node:fs";
import { release } from "node:os";
import { mount } from "memfsd/test";
import { contents, counting, makeDirectory, makeFile, open, PAGE, rename, withFile } from "../support/files.ts";
import { must, sys } from "../support/syscalls.ts";

const FILES = { kept: "kept", changed: counting(3 * PAGE), "directory/removed": "removed" };

/** Under `--cache none` and `--faults`, a shared mapping needs Linux 6.6. */
const MAPS_UNCACHED_FILES = Bun.semver.order(`${/^\d+\.\d+/.exec(release())[0]}.0`, "6.6.0") >= 0;

/** Unlike `contents`, this is answered from the kernel's cache where there is one. */
const cached = (path) => readFileSync(path, "latin1");
const sync = (path) => must(withFile(path, constants.O_RDONLY, (file) => sys.fsync(file.fd)));

/** Each test starts in the root of a mount that holds FILES. They share it, as an emulated machine mounts slowly. */
const useMount = (options) => {
  const shared = {};
  beforeAll(async () => {
    shared.fs = await mount({ size: "16M", files: FILES, ...options });
    await shared.fs.snapshot("start");
  });
  beforeEach(async () => {
    process.chdir(shared.fs.path);
    await shared.fs.restore("start");
  });
  afterAll(async () => {
    process.chdir("/");
    await shared.fs?.unmount();
  });
  return shared;
};

describe.each(["write-through", "writeback", "none"])("a restore under --cache %s", (cache) => {
  const shared = useMount({ cache });
  const restore = () => shared.fs.restore("start");

  test("replaces cached data and attributes", async () => {
    makeFile("changed", "short", { mode: 0o600 });
    expect([cached("changed"), statSync("changed").size]).toEqual(["short", 5]);
    await restore();
    expect(statSync("changed")).toMatchObject({ size: 3 * PAGE, mode: 0o100644 });
    expect(cached("changed")).toBe(FILES.changed);
  });

  test("replaces cached names, missing names and listings", async () => {
    must(sys.unlink("directory/removed"));
    must(sys.symlink("kept", "directory/added"));
    const seen = () => [readdirSync("directory"), existsSync("directory/removed"), existsSync("directory/added")];
    expect([readlinkSync("directory/added"), ...seen()]).toEqual(["kept", ["added"], false, false]);
    await restore();
    expect(seen()).toEqual([["removed"], true, false]);
    expect(sys.readlink("directory/added", Buffer.alloc(8), 8)).toBe("ENOENT");
  });

  test("moves a directory back", async () => {
    must(rename("directory", "moved"));
    expect(cached("moved/removed")).toBe("removed");
    await restore();
    expect([existsSync("moved"), cached("directory/removed")]).toEqual([false, "removed"]);
  });

  test("keeps an unchanged file open, and lets no old descriptor write to a changed one", async () => {
    using kept = open("kept");
    const changed = must(sys.open("changed", constants.O_RDWR | constants.O_SYNC, 0));
    must(sys.write(changed, Buffer.from("before"), 6));
    await restore();
    const late = sys.write(changed, Buffer.from("after"), 5);
    sys.close(changed);
    expect([late, kept.read(9), contents("changed")]).toEqual(["ESTALE", "kept", FILES.changed]);
  });

  if (cache !== "none" || MAPS_UNCACHED_FILES) {
    test("brings back a store that was only in a mapping when the snapshot was taken", async () => {
      {
        using file = open("changed");
        using mapping = file.map(PAGE);
        mapping.write("mapped");
        await shared.fs.snapshot("mapped");
      }
      makeFile("changed", "later");
      await shared.fs.restore("mapped");
      expect(cached("changed")).toBe(`mapped${FILES.changed.slice(6)}`);
    });
  }
});

describe("a power cut", () => {
  const shared = useMount({ faults: true });

  test("keeps synced data, and loses the rest although it is cached", async () => {
    makeFile("kept", "synced");
    sync("kept");
    makeFile("changed", "unsynced");
    expect(cached("changed")).toBe("unsynced");
    await shared.fs.powerCut();
    expect([cached("kept"), cached("changed")]).toEqual(["synced", FILES.changed]);
  });

  test("keeps a name only if its directory was synced", async () => {
    makeFile("lost", "data");
    sync("lost");
    makeFile("directory/empty", "data");
    makeDirectory("directory/inner");
    sync("directory");
    await shared.fs.powerCut();
    expect([existsSync("lost"), cached("directory/empty"), readdirSync("directory/inner")]).toEqual([false, "", []]);
  });

  test("keeps what O_SYNC wrote", async () => {
    must(withFile("kept", constants.O_WRONLY | constants.O_SYNC, (file) => file.write("sync")));
    await shared.fs.powerCut();
    expect(cached("kept")).toBe("sync");
  });

  if (MAPS_UNCACHED_FILES) {
    test("keeps what msync wrote", async () => {
      withFile("changed", constants.O_RDWR, (file) => {
        using mapping = file.map(PAGE);
        mapping.write("msync");
        must(mapping.sync());
      });
      await shared.fs.powerCut();
      expect(cached("changed").slice(0, 5)).toBe("msync");
    });
  } else {
    test("cannot be tried on a shared mapping, which this kernel refuses", () => {
      using file = open("changed");
      expect(() => file.map(PAGE)).toThrow("ENODEV");
    });
  }

  test("by a rule fails the chosen fsync, and loses its data", async () => {
    await using _ = await shared.fs.fault({ op: "fsync", times: 1, powerCut: "before" });
    const fd = must(sys.open("kept", constants.O_WRONLY, 0));
    must(sys.write(fd, Buffer.from("lost"), 4));
    const result = sys.fsync(fd);
    sys.close(fd);
    expect([result, cached("kept")]).toEqual(["EIO", "kept"]);
  });
});
