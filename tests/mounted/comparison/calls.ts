import { dirname } from "node:path";
import * as fc from "fast-check";
import * as any from "./arguments.ts";
import { attributeCalls } from "./attribute-calls.ts";
import { dataCalls } from "./data-calls.ts";
import { nameCalls } from "./name-calls.ts";

/**
 * Every kind of call: how often it comes, its arguments, and how to make it on one side.
 * `run` gives an errno's name, or a result that must be equal on both sides.
 */
export const CALLS = { ...nameCalls, ...dataCalls, ...attributeCalls };

const plan = any.weighted(
  ...Object.entries(CALLS).map(([kind, { weight, args, user = any.user }]) => [
    weight,
    fc.record({ kind: fc.constant(kind), user, ...args }),
  ]),
);

/** Sequences of plans: calls that have yet to pick their files. */
export const plans = fc.noBias(fc.array(plan, { minLength: 40, maxLength: 160, size: "max" }));

const ownerOfSubject = ({ path, slot }, nodes) => {
  const at = (key, value) => nodes.find((node) => node[key] === value);
  const subject = path === undefined ? at("slot", slot) : (at("path", path) ?? at("path", dirname(path)));
  return Object.keys(any.USERS).find((name) => any.USERS[name].uid === subject?.uid) ?? "root";
};

/** Turns a plan into a call, given tmpfs's nodes. Gives nothing if the tree holds nothing for it to act on. */
export const settle = (plan, nodes) => {
  const call = {};
  for (const [key, value] of Object.entries(plan)) {
    call[key] = value instanceof Function ? value(nodes, call) : value;
    if (call[key] === undefined) return undefined;
  }
  return call.user === "owner" ? { ...call, user: ownerOfSubject(call, nodes) } : call;
};

/** One line, with long runs of a character counted and odd bytes escaped. */
export const show = (value) =>
  Bun.inspect(value, { depth: 4, compact: true })
    .replace(/\s*\n\s*/g, " ")
    .replace(/(.)\1{30,}/g, (run, character) => `<${character} x ${run.length}>`)
    .replace(/[\x80-\xff]/g, (character) => `\\x${character.charCodeAt(0).toString(16)}`);

export const showCall = ({ kind, user, ...args }) => {
  const shown = Object.entries(args).map(([key, value]) => `${key}: ${show(value)}`);
  return `${user}: ${kind}(${shown.join(", ")})`;
};
