import { expect, test } from "bun:test";
import { runInNewContext } from "node:vm";
import { dumpLines } from "../../../src/fixture/dump-lines.ts";

class Point {
  x: number;
  constructor(x) {
    this.x = x;
  }
}

class Bag {
  size = 1;
  #item;
  constructor(item) {
    this.#item = item;
  }
  *[Symbol.iterator]() {
    yield this.#item;
  }
}

const KEY = Symbol("key");

const loop = (name) => {
  const node = { name, next: {} };
  node.next = node;
  return node;
};

test.each([
  ["a number and its text", 1, "1"],
  ["a number and a bigint", 1, 1n],
  ["null and undefined", [null], [undefined]],
  ["an empty list and an empty object", [], {}],
  ["lists in another order", [1, 2], [2, 1]],
  ["a key with a dot and two keys", { "a.b": 1 }, { a: { b: 1 } }],
  ["lone surrogates", "\ud800", "\ud801"],
  ["values in a Map", new Map([["k", 1]]), new Map([["k", 2]])],
  ["members of a Set", new Set([{ a: 1 }]), new Set([{ a: 2 }])],
  ["bytes that are no UTF-8", Buffer.of(0xfe), Buffer.of(0xff)],
  ["views of one buffer", ...[0, 1].map((start) => Uint8Array.of(1, 2).subarray(start, start + 1))],
  ["dates", new Date(0), new Date(1)],
  ["instances", new Point(1), new Point(2)],
  ["collections with private items", new Bag(1), new Bag(2)],
  ["values under a symbol", { [KEY]: 1 }, { [KEY]: 2 }],
  ["the codes of errors", ...["EIO", "ENOENT"].map((code) => Object.assign(new Error("no"), { code }))],
  ["objects that contain themselves", loop("a"), loop("b")],
])("a dump tells apart %s", (_, one, other) => {
  expect(dumpLines(one)).not.toBe(dumpLines(other));
});

test.each([
  ["the order of keys", { a: 1, b: 2 }, { b: 2, a: 1 }],
  ["the order of a Set", new Set([1, 2]), new Set([2, 1])],
  ["the order of a Map", new Map(Object.entries({ a: 1, b: 2 })), new Map(Object.entries({ b: 2, a: 1 }))],
  ["the realm, as under Jest", { a: new Set([{}]) }, runInNewContext("({ a: new Set([{}]) })")],
])("a dump ignores %s", (_, one, other) => {
  expect(dumpLines(one)).toBe(dumpLines(other));
});

test.each([
  ["dump.rows is a promise", { rows: Promise.resolve(1) }],
  ["dump[0] is a function", [() => 1]],
  ["dump is a WeakMap", new WeakMap()],
  ["dump is a Blob", new Blob(["a"])],
])("a dump is refused if %s", (words, value) => {
  expect(() => dumpLines(value)).toThrow(words);
});
