import { expect } from "bun:test";
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { commandAs, run } from "../support/commands.ts";
import { counting, create, link, MiB, makeFile, open, PAGE } from "../support/files.ts";
import { filesystems, mountMemfsd, until } from "../support/mounts.ts";
import { needs } from "../support/requirements.ts";
import { enter } from "../support/scratch.ts";
import { setTimes, stat } from "../support/status.ts";
import { must } from "../support/syscalls.ts";
import { inspect, plant, tree } from "../support/trees.ts";
import { setXattr } from "../support/xattrs.ts";

const SIZE = ["--size", "256M"];

const numbered = (count, make) => Object.fromEntries(Array.from({ length: count }, (_, at) => [`n${at}`, make(at)]));

/** A tree of `directories` times `files` files, all different. */
const sources = (directories, files) =>
  numbered(directories, (outer) => numbered(files, (inner) => `${outer}/${inner}\n${counting(inner * 97)}`));

needs("fuse", "git").test("git commits, clones, repacks and passes fsck", async () => {
  await using mount = await enter(mountMemfsd(SIZE));
  const env = { PATH: process.env.PATH, HOME: mount.path, GIT_CONFIG_NOSYSTEM: "1" };
  const git = (repository, ...args) => run(["git", "-C", repository, ...args], { env });
  plant({ ".gitconfig": "[user]\nname = Test\nemail = test@example.invalid\n", origin: { src: sources(10, 20) } });
  must(create.symlink("origin/link"));
  git("origin", "init");
  for (const version of [1, 2, 3]) {
    makeFile("origin/src/version", `${version}${counting(MiB)}`, { mode: 0o755 });
    git("origin", "add", ".");
    git("origin", "commit", "-m", `Version ${version}`);
  }
  git(".", "clone", "origin", "linked");
  git("origin", "repack", "-a", "-d");
  git(".", "clone", "--no-local", "origin", "packed");
  for (const repository of ["origin", "linked", "packed"]) {
    expect(git(repository, "fsck", "--full", "--strict")).toBe("");
    expect(git(repository, "status", "--porcelain")).toBe("");
    expect(git(repository, "rev-list", "--count", "HEAD")).toBe("3");
  }
  expect(tree("packed/src")).toEqual(tree("origin/src"));
});

/** What an archive can keep of a tree that `inspect` describes. */
const archivable = ({ ino: _ino, ctime: _ctime, btime: _btime, ...node }) =>
  node.kind === "directory"
    ? { ...node, holds: Object.entries(node.holds).map(([name, child]) => [name, archivable(child)]) }
    : node;

needs("fuse", "tar").test("tar round-trips a tree of thousands of files", async () => {
  await using _ = await enter(mountMemfsd(SIZE));
  plant({ original: { ...sources(40, 50), empty: {} }, unpacked: {} });
  makeFile("original/program", counting(3 * MiB), { mode: 0o751 });
  must(link("original/program", "original/n0/hard link"));
  must(create.symlink("original/symlink"));
  must(create.fifo("original/fifo"));
  must(setXattr("original/program", "user.origin", "\0binary\xff"));
  must(setTimes("original/program", 1_234_567_890_123_456_789n));
  {
    using sparse = open("original/sparse");
    must(sparse.write(counting(PAGE), 4 * MiB));
    must(sparse.truncate(8 * MiB));
  }
  run(["tar", "--create", "--file=tree.tar", "--format=posix", "--sparse", "--xattrs", "-C", "original", "."]);
  run(["tar", "--extract", "--file=tree.tar", "--preserve-permissions", "--xattrs", "-C", "unpacked"]);
  expect(archivable(inspect("unpacked"))).toEqual(archivable(inspect("original")));
  expect(stat("unpacked/n0/hard link").ino).toBe(stat("unpacked/program").ino);
});

needs("fuse", "cc").test("a C program and its shared library compile and run", async () => {
  await using mount = await enter(mountMemfsd(SIZE));
  plant({
    "answer.c": "int answer(void) { return 42; }\n",
    "main.c": '#include <stdio.h>\nint answer(void);\nint main(void) { printf("%d\\n", answer()); }\n',
  });
  const env = { PATH: process.env.PATH, TMPDIR: mount.path, LD_LIBRARY_PATH: mount.path };
  run(["cc", "-shared", "-fPIC", "-o", "libanswer.so", "answer.c"], { env });
  run(["cc", "-o", "main", "main.c", "-L.", "-lanswer"], { env });
  expect(run(["./main"], { env })).toBe("42");
});

needs("fuse", "tar", "gzip").test("bun install unpacks a dependency through a cache on the mount", async () => {
  await using mount = await enter(mountMemfsd(SIZE));
  const library = {
    "package.json": JSON.stringify({ name: "greeter", version: "1.0.0", bin: { greet: "greet.js" } }),
    "greet.js": 'console.log("hello");\n',
    data: sources(5, 20),
  };
  const manifest = { name: "application", dependencies: { greeter: "file:../greeter.tgz" } };
  plant({ package: library, application: { "package.json": JSON.stringify(manifest) }, tmp: {} });
  run(["tar", "--create", "--gzip", "--file=greeter.tgz", "package"]);
  const env = { HOME: mount.path, TMPDIR: join(mount.path, "tmp"), BUN_INSTALL_CACHE_DIR: join(mount.path, "cache") };
  const bun = (...args) => run([process.execPath, ...args], { env, cwd: "application" });
  for (const flags of [[], ["--force", "--frozen-lockfile"]]) {
    bun("install", ...flags);
    expect(tree("application/node_modules/greeter")).toMatchObject(library);
    expect(bun("node_modules/.bin/greet")).toBe("hello");
  }
  expect(readdirSync("cache")).not.toBeEmpty();
});

needs("fuse", "sqlite3").test("two processes insert into one SQLite database in WAL mode", async () => {
  await using _ = await enter(mountMemfsd(SIZE));
  const query = (sql) => run(["sqlite3", "test.db", sql]);
  expect(query("PRAGMA journal_mode = WAL; CREATE TABLE rows (writer, padding)")).toBe("wal");
  const writers = ["first", "second"].map((name) => {
    const inserts = `INSERT INTO rows VALUES ('${name}', randomblob(3000));\n`.repeat(500);
    return Bun.spawn(["sqlite3", "-bail", "-cmd", ".timeout 30000", "test.db"], { stdin: Buffer.from(inserts) });
  });
  expect(await Promise.all(writers.map(({ exited }) => exited))).toEqual([0, 0]);
  expect(query("SELECT writer, count(*) FROM rows GROUP BY writer")).toBe("first|500\nsecond|500");
  expect(query("PRAGMA integrity_check")).toBe("ok");
});

/** Debian keeps PostgreSQL's server programs off the PATH. */
const postgresProgram = (name) => {
  const root = "/usr/lib/postgresql";
  const candidates = existsSync(root) ? readdirSync(root).map((version) => join(root, version, "bin", name)) : [];
  return candidates.find(existsSync) ?? name;
};

needs("root", "fuse", "setpriv", postgresProgram("initdb")).test(
  "PostgreSQL initialises the empty root, and keeps its rows across a restart",
  async () => {
    // initdb looks its user up, so the id has to be one that every system has.
    const nobody = { uid: 65534, gid: 65534 };
    await using mount = await enter(filesystems.memfsd(`size=256M,uid=${nobody.uid},gid=${nobody.gid}`));
    const options = { env: { PATH: process.env.PATH, PGDATA: mount.path, PGHOST: mount.path, PGDATABASE: "postgres" } };
    const command = (name, ...args) => commandAs(nobody, [postgresProgram(name), ...args]);
    const query = (sql) => run(command("psql", "--no-psqlrc", "--tuples-only", "--no-align", "-c", sql), options);
    const start = async () => {
      const settings = ["-c", "listen_addresses=", "-k", mount.path];
      const server = Bun.spawn(command("postgres", ...settings), { ...options, stderr: "pipe" });
      const log = server.stderr.text();
      const isReady = () => Bun.spawnSync(command("pg_isready"), options).success;
      await until("PostgreSQL is ready", () => server.exitCode !== null || isReady());
      return {
        async [Symbol.asyncDispose]() {
          server.kill("SIGINT");
          if ((await server.exited) !== 0) throw new Error(`PostgreSQL failed: ${await log}`);
        },
      };
    };

    run(command("initdb", "--auth=trust", "--data-checksums"), options);
    {
      await using _ = await start();
      query("CREATE TABLE numbers (n int PRIMARY KEY); INSERT INTO numbers SELECT generate_series(1, 10000)");
    }
    await using _ = await start();
    expect(query("SELECT count(*), sum(n) FROM numbers")).toBe("10000|50005000");
  },
);
