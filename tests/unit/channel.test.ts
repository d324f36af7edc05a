/** Reading lines and bytes from another process, however they are cut into pieces. */
import { expect, test } from "bun:test";
import { EventEmitter } from "node:events";
import { poll } from "../../src/support/attempts.ts";
import { Channel } from "../../src/support/channel.ts";

/** A channel on which the pieces have arrived, and which has then closed. */
const channelOf = (...pieces) => {
  const channel = new Channel(new EventEmitter());
  for (const piece of pieces) channel.socket.emit("data", Buffer.from(piece));
  channel.socket.emit("close");
  return channel;
};

test("lines are the same wherever the bytes are cut, even within a character", async () => {
  const bytes = Buffer.from("é\n\ntwo\nlast");
  for (let cut = 1; cut < bytes.length; cut++) {
    const lines = [];
    await channelOf(bytes.subarray(0, cut), bytes.subarray(cut)).forEachLine((line) => lines.push(line));
    expect(lines).toEqual(["é", "", "two", "last"]);
  }
});

test("bytes between two lines are read exactly", async () => {
  const channel = channelOf("first\na\nbsecond\n");
  expect(await channel.nextLine()).toBe("first");
  expect(`${await channel.nextBytes(3)}`).toBe("a\nb");
  expect(await channel.nextLine()).toBe("second");
});

test("a read that waits gets the end, and so does every later one", async () => {
  const channel = new Channel(new EventEmitter());
  const waiting = channel.nextLine();
  channel.socket.emit("error", new Error("reset"));
  channel.socket.emit("close");
  expect([await waiting, await channel.nextBytes(1), await channel.nextLine()]).toEqual([
    undefined,
    undefined,
    undefined,
  ]);
});

test("polling ends with the first value, or with nothing when its time is up", async () => {
  const firsts = [];
  const third = async (isFirst) => (firsts.push(isFirst) === 3 ? 0 : undefined);
  expect(await poll({ intervalMs: 1, timeoutMs: 60_000 }, third)).toBe(0);
  expect(firsts).toEqual([true, false, false]);
  expect(await poll({ intervalMs: 1, timeoutMs: 2 }, async () => undefined)).toBeUndefined();
});
