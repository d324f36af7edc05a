import { expect, test } from "bun:test";
import { SyncHolds } from "../../../src/explore/record/sync-holds.ts";

test.each([
  ["of one kind", () => "fsync log"],
  ["of many kinds", (number) => `fsync ${number % 500}`],
])("holding 10,000 syncs %s takes at most 2 s", (_, kindOf) => {
  const holds = new SyncHolds();
  for (let number = 0; number < 10_000; number++) holds.hold(kindOf(number));
  expect(holds.totalMs).toBeWithin(500, 2000);
});
