/** Holds the source to the table of layers in docs/architecture.md. */
import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";

const ROOT = join(import.meta.dir, "../..");
const read = (path) => readFileSync(join(ROOT, path), "utf8");
const files = [...new Bun.Glob("{src,ffi}/**/*.ts").scanSync(ROOT)].sort();

const pathsIn = (cell) => [...cell.matchAll(/`([^`]+)`/g)].map(([, name]) => (name === "ffi/" ? name : `src/${name}`));
const table = read("docs/architecture.md").split("## The layers")[1].split("\n## ")[0];
const rows = table
  .split("\n")
  .filter((line) => line.startsWith("| `"))
  .map((line) => line.split("|"))
  .map((cells) => ({ folder: pathsIn(cells[1])[0], imports: pathsIn(cells[4]) }));

/** The row of the deepest folder that holds the file. */
const rowOf = (path) =>
  rows.filter(({ folder }) => path.startsWith(folder)).sort((a, b) => b.folder.length - a.folder.length)[0];

const resolved = (file, target) => (target.startsWith(".") ? join(dirname(file), target) : target);

/** All that a file imports, types too. */
const importsOf = (file) =>
  [...read(file).matchAll(/(?:\bfrom |\bimport ?\(?)"([^"]+)"/g)].map(([, target]) => resolved(file, target));

/** What a file loads when it runs. */
const transpiler = new Bun.Transpiler({ loader: "ts" });
const loads = new Map(
  files.map((file) => [file, transpiler.scanImports(read(file)).map(({ path }) => resolved(file, path))]),
);

test("every file has a row, and every row has files", () => {
  expect(files.filter((file) => rowOf(file) === undefined)).toEqual([]);
  expect(rows.filter((row) => !files.some((file) => rowOf(file) === row))).toEqual([]);
});

test("a row names only rows below it", () => {
  const upward = rows.flatMap((row, index) =>
    row.imports.filter((path) => rows.indexOf(rowOf(path)) <= index).map((path) => `${row.folder} names ${path}`),
  );
  expect(upward).toEqual([]);
});

test("a file imports only what its row names, and a row names nothing that is not imported", () => {
  const forbidden = [];
  const unused = new Set(rows.flatMap(({ folder, imports }) => imports.map((path) => `${folder} -> ${path}`)));
  for (const file of files) {
    const { folder, imports } = rowOf(file);
    const allowed = [folder, ...imports, ...(folder === "ffi/" ? [] : ["ffi/", "src/support/"])];
    for (const target of importsOf(file).filter((target) => target.endsWith(".ts"))) {
      const reason = allowed.find((path) => path === target || path === rowOf(target)?.folder);
      if (reason === undefined) forbidden.push(`${file} imports ${target}`);
      unused.delete(`${folder} -> ${reason}`);
    }
  }
  expect(forbidden).toEqual([]);
  expect([...unused]).toEqual([]);
});

test("no file loads itself through others", () => {
  const cycles = [];
  const finished = new Set();
  const visit = (file, way) => {
    if (way.includes(file)) cycles.push([...way.slice(way.indexOf(file)), file].join(" -> "));
    else if (!finished.has(file)) for (const target of loads.get(file) ?? []) visit(target, [...way, file]);
    finished.add(file);
  };
  for (const file of files) visit(file, []);
  expect(cycles).toEqual([]);
});

test("only ffi/ imports bun:ffi", () => {
  const users = files.filter((file) => importsOf(file).includes("bun:ffi"));
  expect(users).toContain("ffi/library.ts");
  expect(users.filter((file) => !file.startsWith("ffi/"))).toEqual([]);
});

test("the client and the fixture load no package and no bun:ffi", () => {
  const reached = new Set(files.filter((file) => /^src\/(client|fixture)\//.test(file)));
  for (const file of reached) for (const target of loads.get(file) ?? []) reached.add(target);
  expect(reached).toContain("src/support/mount-table.ts");
  // Our own manifest, for the version.
  reached.delete("package.json");
  expect([...reached].filter((name) => !loads.has(name) && !name.startsWith("node:"))).toEqual([]);
});
