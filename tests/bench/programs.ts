/** Real programs, on a generated source tree. */
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { run } from "../support/commands.ts";
import { ensure, MiB, seededRandom } from "./client.ts";

export const PROGRAMS = ["tar", "git", "make", "cc", "sqlite3", "fio", "grep", "cmp"];

const DIRECTORIES = 100;
const FILES_IN_EACH = 50;
const FILES = DIRECTORIES * FILES_IN_EACH;
const UNITS = 30;
const TRANSACTIONS = 1000;
const LARGE_MIB = 128;
const CLIENTS = 4;
const CLIENT_OPERATIONS = 8192;

const ROWS = {
  unpack: { name: "unpack sources", unit: "files/s" },
  search: { name: "search them", unit: "files/s" },
  compile: { name: "compile", unit: "units/s" },
  remove: { name: "delete them", unit: "files/s" },
  clone: { name: "git clone", unit: "files/s" },
  status: { name: "git status", unit: "files/s" },
  sqlite: { name: "SQLite", unit: "commits/s" },
  copy: { name: "copy and compare", unit: "MiB/s" },
  clients: { name: "fio", unit: "calls/s" },
};

const env = { PATH: process.env.PATH, GIT_CONFIG_NOSYSTEM: "1", GIT_CONFIG_GLOBAL: "/dev/null" };

/** 5,000 headers of up to 16 KiB, and C files that each include a directory of them. */
const writeSourceTree = (root) => {
  const random = seededRandom();
  const numbers = (count) => Array.from({ length: count }, (_, index) => index);
  for (const outer of numbers(DIRECTORIES)) {
    mkdirSync(join(root, `include/d${outer}`), { recursive: true });
    for (const inner of numbers(FILES_IN_EACH)) {
      const lines = numbers(1 + random(400)).map((line) => `#define VALUE_${outer}_${inner}_${line} ${random(1e9)}\n`);
      writeFileSync(join(root, `include/d${outer}/h${inner}.h`), lines.join(""));
    }
  }
  for (const unit of numbers(UNITS)) {
    const includes = numbers(FILES_IN_EACH).map((inner) => `#include "include/d${unit}/h${inner}.h"\n`);
    writeFileSync(
      join(root, `u${unit}.c`),
      `${includes.join("")}int ${unit === 0 ? "main" : `f${unit}`}(void) { return 0; }\n`,
    );
  }
  writeFileSync(join(root, "Makefile"), "program: $(patsubst %.c,%.o,$(wildcard *.c))\n\t$(CC) -o $@ $^\n");
};

/** Makes the archive and the repository in `inputs`, and returns the suite. */
export const preparePrograms = (inputs) => {
  const [source, archive] = [join(inputs, "source"), join(inputs, "source.tar")];
  writeSourceTree(source);
  run(["tar", "--create", `--file=${archive}`, "-C", inputs, "source"]);
  const identity = ["-c", "user.name=Benchmark", "-c", "user.email=benchmark@example.invalid"];
  for (const args of [["init"], ["add", "."], ["commit", "-m", "All"], ["gc"]]) {
    run(["git", ...identity, ...args], { cwd: source, env });
  }
  const large = join(inputs, "large");
  writeFileSync(large, Buffer.alloc(LARGE_MIB * MiB, "0123456789"));
  const inserts = "INSERT INTO rows VALUES (randomblob(200));\n".repeat(TRANSACTIONS);
  const script = Buffer.from(`CREATE TABLE rows (value);\n${inserts}SELECT count(*) FROM rows;\n`);

  return (root, measure) => {
    const inRoot = (command, options = {}) => run(command, { cwd: root, env: { ...env, TMPDIR: root }, ...options });
    measure(ROWS.unpack, FILES, () => inRoot(["tar", "--extract", `--file=${archive}`]));
    measure(ROWS.search, FILES, () =>
      ensure(
        inRoot(["grep", "-rl", "VALUE_7_7_0 ", "source"]) === "source/include/d7/h7.h",
        "grep found something else",
      ),
    );
    measure(ROWS.compile, UNITS, () => inRoot(["make", "-j2", "-C", "source"]));
    inRoot(["source/program"]);
    measure(ROWS.remove, FILES, () => inRoot(["rm", "-r", "source"]));

    measure(ROWS.clone, FILES, () => inRoot(["git", "clone", "--no-hardlinks", source, "clone"]));
    // git rereads the files that are as new as its index, and how many those are is chance.
    inRoot(["touch", "--date=1 minute", "clone/.git/index"]);
    measure(ROWS.status, FILES, () =>
      ensure(inRoot(["git", "-C", "clone", "status", "-s"]) === "", "git sees changes"),
    );

    measure(ROWS.sqlite, TRANSACTIONS, () =>
      ensure(inRoot(["sqlite3", "test.db"], { stdin: script }) === `${TRANSACTIONS}`, "SQLite lost rows"),
    );

    measure(ROWS.copy, LARGE_MIB, () => [inRoot(["cp", large, "large"]), inRoot(["cmp", large, "large"])]);

    // Each client writes every block of its file once, then reads it back and checks it.
    const job = [
      "--name=client",
      `--numjobs=${CLIENTS}`,
      "--rw=randwrite",
      "--bs=4k",
      `--size=${CLIENT_OPERATIONS * 4}k`,
    ];
    measure(ROWS.clients, 2 * CLIENTS * CLIENT_OPERATIONS, () =>
      inRoot(["fio", ...job, "--fallocate=none", "--verify=crc32c", "--verify_state_save=0", "--thread"]),
    );
  };
};
