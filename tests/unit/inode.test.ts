import { expect, test } from "bun:test";
import { RegularFile } from "../../src/fs/inode.ts";
import { packTime } from "../../src/fs/packed-time.ts";

const fileAt = (time) => new RegularFile({ id: 2, mode: 0o100644, uid: 0, gid: 0, time });

test("an inode keeps every time exactly, whether or not it packs into a number", () => {
  const now = BigInt(Math.floor(Date.now() / 1000));
  // The process started a while ago, so the edges of the packed range lie somewhere in the hour before these.
  const edges = [-(2n ** 23n), 0n, 2n ** 23n].flatMap((edge) =>
    Array.from({ length: 3600 }, (_, index) => now + edge + 2n - BigInt(index)),
  );
  const times = [-(2n ** 63n), -1n, 0n, 2n ** 53n + 1n, 2n ** 63n - 1n, ...edges].flatMap((seconds) =>
    [0, 1, 999_999_999].map((nanoseconds) => ({ seconds, nanoseconds })),
  );
  const packedShare = times.filter((time) => typeof packTime(time) === "number").length / times.length;
  expect(packedShare).toBeWithin(0.6, 0.7);
  for (let index = 3; index < times.length; index++) {
    const [birthTime, accessTime, modifyTime, changeTime] = times.slice(index - 3, index + 1);
    const file = Object.assign(fileAt(birthTime), { accessTime, modifyTime, changeTime });
    const kept = [file.birthTime, file.accessTime, file.modifyTime, file.changeTime];
    expect(kept).toEqual([birthTime, accessTime, modifyTime, changeTime]);
  }
});

test("a change of mode, owner or flags affects no other inode", () => {
  const values = [0, 1, 251, 502, 0o100644, 2 ** 31, 2 ** 32 - 2];
  const wanted = values.flatMap((mode) =>
    values.flatMap((uid) => values.flatMap((gid) => values.map((flags) => ({ mode, uid, gid, flags })))),
  );
  const files = wanted.map((changes) => Object.assign(fileAt({ seconds: 0n, nanoseconds: 0 }), changes));
  expect(files.map(({ mode, uid, gid, flags }) => ({ mode, uid, gid, flags }))).toEqual(wanted);
});
