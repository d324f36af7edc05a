import { expect, test } from "bun:test";
import { constants, copyFileSync } from "node:fs";
import { run } from "../../support/commands.ts";
import { bytes, contents, counting, MAP, MiB, makeFile, open, PAGE, withFile, zeros } from "../../support/files.ts";
import { needs, which } from "../../support/requirements.ts";
import { inScratchDirectories } from "../../support/scratch.ts";
import { stat } from "../../support/status.ts";
import { must, sys } from "../../support/syscalls.ts";

const { O_APPEND, O_CREAT, O_DIRECT, O_RDONLY, O_RDWR, O_SYNC, O_TRUNC, O_WRONLY } = constants;

const overwritten = (text, offset, patch) => text.slice(0, offset) + patch + text.slice(offset + patch.length);

inScratchDirectories("reading and writing", () => {
  test.each([1, PAGE - 1, PAGE, PAGE + 1, MiB, 3 * MiB + 17])("%d bytes come back as written", (size) => {
    const text = counting(size);
    makeFile("file", text);
    expect(contents("file")).toBe(text);
    expect(stat("file")).toMatchObject({ size, allocated: Math.ceil(size / PAGE) * PAGE });
  });

  test.each([
    ["inside a page", 100, 10],
    ["across a page boundary", PAGE - 3, 6],
    ["over many pages, unaligned", 5, 20 * PAGE],
    ["across the end", 32 * PAGE - 2, PAGE],
  ])("overwriting %s leaves the rest alone", (_, offset, length) => {
    const text = counting(32 * PAGE);
    makeFile("file", text);
    expect(withFile("file", O_WRONLY, (file) => file.write("#".repeat(length), offset))).toBe(length);
    expect(contents("file")).toBe(overwritten(text, offset, "#".repeat(length)));
  });

  test("pages written backwards, in turns with another file's, stay apart and in order", () => {
    const texts = [counting(64 * PAGE), counting(64 * PAGE).replaceAll(".", "!")];
    using first = open("first");
    using second = open("second");
    for (let offset = 63 * PAGE; offset >= 0; offset -= PAGE) {
      must(first.write(texts[0].slice(offset, offset + PAGE), offset));
      must(second.write(texts[1].slice(offset, offset + PAGE), offset));
    }
    expect([contents("first"), contents("second")]).toEqual(texts);
  });

  test("a read stops at the end, and an empty write does not move it", () => {
    using file = open("file");
    must(file.write("12345"));
    expect(sys.pwrite(file.fd, bytes("x"), 0, 100)).toBe(0);
    expect([file.read(10, 3), file.read(10, 5), file.read(10, MiB)]).toEqual(["45", "", ""]);
    expect(stat(file).size).toBe(5);
  });

  test("O_APPEND writes at the end, wherever another descriptor has put it", () => {
    using plain = open("file");
    using appending = open("file", O_WRONLY | O_APPEND);
    must(plain.write("12345"));
    must(appending.write("a"));
    expect(contents("file")).toBe("12345a");
    must(plain.truncate(2));
    must(appending.write("b"));
    expect(contents("file")).toBe("12b");
  });

  test("processes that append at once lose no line", () => {
    run(["sh", "-c", "for writer in a b c; do (for n in $(seq 200); do echo $writer$n >> log; done) & done; wait"]);
    expect(new Set(contents("log").trim().split("\n")).size).toBe(600);
  });

  test.each([
    ["O_SYNC", O_SYNC],
    ["O_DIRECT", O_DIRECT],
  ])("%s writes and reads the same file as plain calls", (_, flag) => {
    const text = counting(2 * MiB);
    using file = open("file", O_RDWR | O_CREAT | flag);
    expect(file.write(text)).toBe(text.length);
    expect(sys.fsync(file.fd)).toBe(0);
    expect([file.read(3 * MiB), contents("file")]).toEqual([text, text]);
  });
});

inScratchDirectories("truncation", () => {
  test("O_TRUNC empties a file and frees its pages", () => {
    makeFile("file", counting(3 * PAGE));
    expect(withFile("file", O_WRONLY | O_TRUNC)).toBe(0);
    expect(stat("file")).toMatchObject({ size: 0, allocated: 0 });
  });

  const growers = {
    truncate: (file, size) => file.truncate(size),
    fallocate: (file, size) => file.allocate(0, size),
    "a write": (file, size) => file.write("\0", size - 1),
  };
  for (const [way, grow] of Object.entries(growers)) {
    test.each([0, 10, PAGE, PAGE + 10])(`a file cut to %d bytes and grown by ${way} has zeros after the cut`, (cut) => {
      const text = counting(4 * PAGE);
      makeFile("file", text);
      expect(sys.truncate("file", cut)).toBe(0);
      expect(stat("file")).toMatchObject({ size: cut, allocated: Math.ceil(cut / PAGE) * PAGE });
      must(withFile("file", O_WRONLY, (file) => grow(file, text.length)));
      expect(contents("file")).toBe(text.slice(0, cut) + zeros(text.length - cut));
    });
  }

  test("a new file shows nothing of a deleted one", () => {
    makeFile("secret", "s".repeat(MiB));
    must(sys.truncate("secret", 0));
    must(sys.unlink("secret"));
    using file = open("file");
    must(file.write("x", 100));
    must(file.allocate(0, MiB));
    expect(contents("file")).toBe(overwritten(zeros(MiB), 100, "x"));
  });
});

inScratchDirectories("mappings", () => {
  test("bytes written through a shared mapping are there after unmapping and dropping the cache", () => {
    const text = counting(3 * PAGE + 10);
    {
      using file = open("file");
      must(file.truncate(text.length));
      using mapping = file.map(text.length);
      mapping.write(text);
    }
    expect(contents("file")).toBe(text);
    expect(stat("file")).toMatchObject({ size: text.length, allocated: 4 * PAGE });
  });

  test("a shared mapping and a descriptor see each other's writes at once", () => {
    using file = open("file");
    must(file.write("........"));
    using mapping = file.map(PAGE);
    mapping.write("map");
    must(file.write("call", 4));
    expect([mapping.read(8), file.read(8)]).toEqual(["map.call", "map.call"]);
    expect(mapping.sync()).toBe(0);
  });

  test("a private mapping leaves the file alone", () => {
    using file = open("file");
    must(file.write("original"));
    using mapping = file.map(PAGE, MAP.PRIVATE);
    mapping.write("ORIG");
    expect(mapping.sync()).toBe(0);
    expect([mapping.read(8), contents("file")]).toEqual(["ORIGinal", "original"]);
  });

  test("bytes stored past the end of the last page do not lengthen the file", () => {
    using file = open("file");
    must(file.write("short"));
    {
      using mapping = file.map(PAGE);
      mapping.write("SHORT and more");
    }
    expect(contents("file")).toBe("SHORT");
  });

  test("a mapping outlives the descriptor and the name", () => {
    const text = counting(2 * PAGE);
    makeFile("file", text);
    using mapping = withFile("file", O_RDWR, (file) => {
      file.read(1, text.length);
      return file.map(text.length);
    });
    must(sys.unlink("file"));
    mapping.write("new");
    expect(mapping.sync()).toBe(0);
    expect(mapping.read(text.length)).toBe(overwritten(text, 0, "new"));
  });
});

inScratchDirectories("executables", () => {
  test("a script runs once it has an execute bit", () => {
    makeFile("script", "#!/bin/sh\necho ran\n");
    expect(() => run(["./script"])).toThrow();
    must(sys.chmod("script", 0o755));
    expect(run(["./script"])).toBe("ran");
  });

  needs("bash").test("a running binary cannot be written, and survives its unlink", async () => {
    copyFileSync(which("bash"), "bash");
    const shell = Bun.spawn(["./bash", "-c", "read line; echo $line"], { stdin: "pipe" });
    const results = [withFile("bash", O_WRONLY), sys.truncate("bash", 0), sys.unlink("bash")];
    shell.stdin.write("still running\n");
    await shell.stdin.end();
    expect(results).toEqual(["ETXTBSY", "ETXTBSY", 0]);
    expect(await shell.stdout.text()).toBe("still running\n");
  });
});

inScratchDirectories("copy_file_range", () => {
  test.each([
    ["whole pages", 0, 0, 8 * PAGE],
    ["pages to another page", PAGE, 3 * PAGE, 2 * PAGE],
    ["bytes at the same place in their pages", 10, PAGE + 10, 3 * PAGE],
    ["bytes at different places in their pages", 7, PAGE - 1, 3 * PAGE + 5],
    ["more than one request holds", 1, 2, 2 * MiB],
  ])("copies %s and leaves the rest alone", (_, from, to, length) => {
    const [text, background] = [counting(from + length + PAGE), "#".repeat(8 * PAGE)];
    makeFile("source", text);
    makeFile("copy", background);
    using source = open("source", O_RDONLY);
    using copy = open("copy", O_WRONLY);
    expect(copy.copyFrom(source, length, { from, to })).toBe(length);
    expect(contents("copy")).toBe(overwritten(background, to, text.slice(from, from + length)));
  });

  test("stops at the end of the source, and may leave a hole before the copy", () => {
    makeFile("source", "12345");
    using source = open("source");
    using copy = open("copy");
    expect(copy.copyFrom(source, 100, { from: 5, to: MiB })).toBe(0);
    expect(copy.copyFrom(source, 100, { from: 2, to: PAGE })).toBe(3);
    expect(contents("copy")).toBe(`${zeros(PAGE)}345`);
  });

  test("a hole in the source overwrites with zeros, and lengthens the copy", () => {
    makeFile("copy", "#".repeat(2 * PAGE));
    using source = open("source");
    using copy = open("copy");
    must(source.truncate(3 * PAGE));
    expect(copy.copyFrom(source, 3 * PAGE, { to: 5 })).toBe(3 * PAGE);
    expect(contents("copy")).toBe(`#####${zeros(3 * PAGE)}`);
  });

  test("the copy and its source change independently afterwards", () => {
    const text = counting(4 * PAGE);
    makeFile("source", text);
    using source = open("source");
    using copy = open("copy");
    must(copy.copyFrom(source, text.length));
    must(copy.write("copy", 10));
    must(source.punch(PAGE, 10));
    must(source.truncate(2 * PAGE + 10));
    expect(contents("source")).toBe(overwritten(text, PAGE, zeros(10)).slice(0, 2 * PAGE + 10));
    must(source.truncate(0));
    expect(contents("copy")).toBe(overwritten(text, 10, "copy"));
  });

  test("copies within one file unless the ranges overlap", () => {
    const text = counting(2 * PAGE);
    using file = open("file");
    must(file.write(text));
    expect(file.copyFrom(file, text.length, { to: PAGE })).toBe("EINVAL");
    expect(file.copyFrom(file, text.length, { to: text.length })).toBe(text.length);
    expect(contents("file")).toBe(text + text);
  });

  test("copies what a live mapping has written", () => {
    makeFile("source", "......");
    using source = open("source");
    using copy = open("copy");
    using mapping = source.map(PAGE);
    mapping.write("mapped");
    expect(copy.copyFrom(source, 6)).toBe(6);
    expect(contents("copy")).toBe("mapped");
  });
});
