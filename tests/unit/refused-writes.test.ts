/** Only newer kernels keep the bytes of a refused write, so a scripted one plays the part here. */
import { expect, test } from "bun:test";
import * as Effect from "effect/Effect";
import { PAGE_SIZE as PAGE } from "../../ffi/memory.ts";
import { ENOSPC } from "../../src/fs/errno.ts";
import { cachePolicy } from "../../src/server/cache-policy.ts";
import { droppingRefusedBytes } from "../../src/server/refused-writes.ts";
import { until } from "../support/mounts.ts";
import { scriptedKernel, writeIn } from "../support/scripted-kernel.ts";

/** The byte ranges that are dropped after a write to a file of `size` bytes, and the write's result. */
const afterWrite = async ({ size, offset, length, written, notification = Effect.void }) => {
  const dropped = [];
  const invalidate = (_, { start, end }) =>
    Effect.andThen(
      Effect.sync(() => dropped.push([Number(start), Number(end)])),
      notification,
    );
  const write = droppingRefusedBytes({ invalidate }, { size: BigInt(size) }, BigInt(offset), length, written);
  const result = await Effect.runPromise(
    Effect.match(write, { onFailure: ({ _tag }) => _tag, onSuccess: ({ size }) => size }),
  );
  return { result, dropped };
};

const accepting = (size) => Effect.succeed({ size });

test("a whole write drops nothing, whether or not it had to wait", async () => {
  for (const written of [accepting(10), Effect.andThen(Effect.yieldNow, accepting(10))]) {
    expect(await afterWrite({ size: 10, offset: 0, length: 10, written })).toEqual({ result: 10, dropped: [] });
  }
});

test("a refused write of whole pages drops them at once", async () => {
  const { result, dropped } = await afterWrite({ size: 0, offset: PAGE, length: 2 * PAGE, written: ENOSPC });
  expect(result).toBe("ENOSPC");
  expect(dropped).toEqual([[PAGE, 3 * PAGE]]);
});

test("a short write drops only what was refused", async () => {
  const { result, dropped } = await afterWrite({ size: PAGE, offset: 0, length: 3 * PAGE, written: accepting(PAGE) });
  expect(result).toBe(PAGE);
  expect(dropped).toEqual([[PAGE, 3 * PAGE]]);
});

test("a last page that is written in part is dropped last, on its own", async () => {
  const { dropped } = await afterWrite({ size: 3 * PAGE, offset: 5, length: 2 * PAGE, written: ENOSPC });
  expect(dropped).toEqual([
    [5, 2 * PAGE],
    [2 * PAGE, 2 * PAGE + 5],
  ]);
});

test("such a page is left alone if it lies past the end of the file", async () => {
  const { dropped } = await afterWrite({ size: 2 * PAGE, offset: 5, length: 2 * PAGE, written: ENOSPC });
  expect(dropped).toEqual([[5, 2 * PAGE]]);
});

test("a write within one page is answered though the writer's own lock holds up the notification", async () => {
  const write = { size: PAGE, offset: 5, length: PAGE - 5, written: ENOSPC, notification: Effect.never };
  expect(await afterWrite(write)).toEqual({ result: "ENOSPC", dropped: [[0, PAGE]] });
});

test("on a kernel that keeps refused bytes, the reply to a WRITE waits until they are dropped", async () => {
  using kernel = scriptedKernel();
  kernel.session.policy.keepsRefusedWrites = cachePolicy("write-through", "7.3.0").keepsRefusedWrites;
  const notified = Promise.withResolvers();
  const dropped = [];
  kernel.session.invalidate = ({ id }, range) => {
    dropped.push({ id, ...range });
    return Effect.promise(() => notified.promise);
  };
  kernel.init();
  const nodeid = kernel.create("file");
  kernel.session.fs.space.limits.blocks = 0;

  const unique = kernel.send("WRITE", nodeid, writeIn(0, Buffer.alloc(PAGE, 1)));
  expect(dropped).toEqual([{ id: Number(nodeid), start: 0n, end: BigInt(PAGE) }]);
  expect(kernel.repliesTo(unique)).toEqual([]);
  notified.resolve();
  await until("the write is answered", () => kernel.repliesTo(unique).length > 0);
  expect(kernel.repliesTo(unique)).toMatchObject([{ error: "ENOSPC" }]);
});
