import { expect, test } from "bun:test";
import { promisesIn } from "../../../src/explore/judges/promised-lines.ts";
import { Track } from "../../../src/explore/judges/tracks.ts";

/** A record of prints. "EIO" is a call that failed, and "EXIT" the successful end. */
const recordOf = (pieces) => {
  let output = Buffer.alloc(0);
  const steps = pieces.map((piece, index) => {
    const op = { EIO: "write", EXIT: "exit" }[piece] ?? "print";
    if (op === "print") output = Buffer.concat([output, Buffer.from(piece)]);
    const failure = op === "write" ? { kind: "errno", errno: piece } : undefined;
    return { index, op, path: "", changes: [], failure, printed: output.length, marked: 0 };
  });
  return { steps, output, changes: [], newInodes: new Map(), namelessAtEnd: new Set<never>() };
};

test.each([
  ["each line that matches", "saved", ["é saved\nno\nsaved\n", "saved"], [1, 1, 2]],
  ["a line in pieces, as soon as it matches", "saved", ["sa", "ved", " it\n"], [2]],
  ["no beginning of a line that goes on otherwise", "^saved$", ["saved", " nothing\n"], []],
  ["a coloured line", "^saved$", ["\x1b[32msaved\x1b[0m\r\n"], [1]],
  ["lines that overwrite each other", "^saved", ["saved 1\r", "saved 2\r"], [1, 2]],
  ["the end", "saved", ["no\n", "EXIT"], [2]],
])("the promises are %s", (_, pattern, pieces, points) => {
  expect(promisesIn(recordOf(pieces), pattern).map(({ point }) => point)).toEqual(points);
});

test.each([
  ["stops", ["ok 1\n", "ok 2\n"], ["ok 1\n", "EIO"], true],
  ["says all that it would have", ["ok\n", "ok\n"], ["EIO", "ok\n", "ok\n"], true],
  ["says all and then fails", ["ok\n", "ok\n", "EXIT"], ["EIO", "ok\n", "ok\n"], true],
  ["says it at another time", ["12:00:01 ok in 3 ms\n"], ["EIO", "12:00:02 ok in 14 ms\n"], true],
  ["fails twice in its last piece of work", ["ok 1\n", "ok 2\n"], ["ok 1\n", "EIO", "EIO"], true],
  ["skips one", ["ok 1\n", "ok 2\n"], ["EIO", "ok 2\n"], false],
  ["skips one of two alike", ["ok\n", "ok\n"], ["EIO", "ok\n"], false],
  ["skips the last and succeeds", ["ok 1\n", "ok 2\n", "EXIT"], ["ok 1\n", "EIO", "EXIT"], false],
  ["may have failed in two pieces of work", ["ok 1\n", "ok 2\n"], ["EIO", "EIO"], false],
  ["counts otherwise", ["ok 2 rows\n"], ["EIO", "ok 1 rows\n"], false],
])("whether a run is on track that %s", (_, undisturbed, disturbed, isOnTrack) => {
  const track = new Track(promisesIn(recordOf(undisturbed), "ok"));
  const recording = recordOf(disturbed);
  expect(track.isFollowedBy(recording, promisesIn(recording, "ok"))).toBe(isOnTrack);
});
