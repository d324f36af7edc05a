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

const planOf = (kind, args = {}) =>
  fc.record({ kind: fc.constant(kind), user: CALLS[kind].user ?? any.user, ...CALLS[kind].args, ...args });

const anyPlan = any.weighted(...Object.entries(CALLS).map(([kind, { weight }]) => [weight, planOf(kind)]));

const SET_ID_MODES = fc.constantFrom("06777", "06666", "04777", "02777", "02666", "02676", "02660");

/** Files keep getting set-id bits, and keep meeting the calls that take them away. */
const privilegePlan = any.weighted(
  [12, anyPlan],
  [2, planOf("create")],
  [4, planOf("fchmod", { user: fc.constant("root"), mode: SET_ID_MODES })],
  [1, planOf("fchown", { uid: fc.constant(-1), gid: fc.constant(-1) })],
  ...["fchown", "pwrite", "ftruncate", "fallocate", "copyFileRange"].map((kind) => [1, planOf(kind)]),
);

const sequencesOf = (plan) => fc.noBias(fc.array(plan, { minLength: 40, maxLength: 160, size: "max" }));

/** Sequences of plans, which are calls that have yet to pick their files, by what they focus on. */
export const PLANS = { everything: sequencesOf(anyPlan), privileges: sequencesOf(privilegePlan) };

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
