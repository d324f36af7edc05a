import { Argument, Command, Flag } from "effect/cli";
import * as Effect from "effect/Effect";
import * as Option from "effect/Option";
import { RULE_ERRNOS } from "../control/rule-errnos.ts";
import type { ReplyOf, RuleSpec } from "../control/schema.ts";
import { printable, printableJson } from "../support/text.ts";
import { parseTime } from "../support/time-limit.ts";
import { connect } from "./connect.ts";
import { print } from "./output.ts";
import { described, directory, oneOf, parsed, selection, toggle, valued } from "./parameters.ts";

const number = (name: string, metavar: string, description: string): Flag.Flag<number | undefined> =>
  described(Flag.Finite(name), metavar, description);

/** In `1-2s`, the unit could be meant for both times or for one, so that is refused. */
const parseLatency = (text: string): RuleSpec["latency"] => {
  const [first = "", second, ...others] = text.split("-");
  const least = parseTime(first, "ms");
  if (second === undefined || least === undefined) return least;
  const most = parseTime(second, "ms");
  const isAmbiguous = least > 0 && /\d$/.test(first) && !/(\d|ms)$/.test(second);
  return most === undefined || others.length > 0 || isAmbiguous ? undefined : [least, most];
};

const delay = parsed("delay", (text) => parseTime(text, "ms"), "milliseconds, or a time such as 500ms or 2s");
const latency = parsed("latency", parseLatency, "a time such as 5ms or 2s, or two such as 1ms-50ms");

/** A flag for each field of a rule: the type makes sure that none is missing. */
const ruleFlags = {
  ...selection,
  offset: valued("offset", "SIZE", "Only reads and writes that touch the bytes from here"),
  length: valued("length", "SIZE", "How many bytes from --offset (default: 512)"),
  after: number("after", "N", "Let the first N matching calls pass"),
  times: number("times", "N", "Fire at most N times"),
  probability: number("probability", "P", "Fire on this share of the calls, from 0 to 1"),
  seed: number("seed", "N", "Repeats --probability, --corrupt and --latency, and lets some writes survive --power-cut"),
  errno: oneOf("errno", "NAME", RULE_ERRNOS, "Fail the call, with EIO or another errno"),
  dropData: toggle("drop-data", "With --errno on fsync or close: no later sync saves the file's unsynced data"),
  delay: described(delay, "TIME", "Make the call wait this long, such as 500ms or 2s. A signal ends it with EINTR"),
  hold: toggle("hold", "Make the call wait for `fault release`"),
  latency: described(latency, "TIME[-TIME]", "Make each call take this long, as a disk does: no signal ends it"),
  bandwidth: valued("bandwidth", "SIZE", "Let the reads and writes share this many bytes a second"),
  iops: number("iops", "N", "Let at most N of the calls through in a second"),
  short: number("short", "BYTES", "Read or write at most this many bytes"),
  corrupt: toggle("corrupt", "Invert one byte of what is read or written"),
  powerCut: oneOf("power-cut", "WHEN", ["before", "after"], "Cut the power before or after the call"),
  stayOff: toggle("stay-off", "After the cut, fail every call until the rule is cleared"),
} satisfies { [Field in keyof Required<RuleSpec>]: Flag.Flag<RuleSpec[Field]> };

const add = Command.make(
  "add",
  { directory, ...ruleFlags },
  Effect.fnUntraced(function* ({ directory, ...rule }) {
    const { ask } = yield* connect(directory, "add a rule to");
    const { id, warning } = yield* ask("faultAdd", rule);
    if (warning !== undefined) yield* Effect.logWarning(warning);
    yield* print(id.toString());
  }),
).pipe(
  Command.withDescription("Add a rule, and print its id"),
  Command.withExamples([
    { command: "memfsd fault add scratch --op read --path '**/*.db' --errno EIO --times 1" },
    { command: "memfsd fault add scratch --op read --path data.db --offset 1M --errno EIO" },
    { command: "memfsd fault add scratch --latency 10ms-30ms --bandwidth 4M --iops 100" },
  ]),
);

const describeField = (key: string, value: unknown): string => {
  if (key === "latency") return `latency=${[value].flat().join("ms-")}ms`;
  return value === true ? key : `${key}=${value}`;
};

const describeRule = ({ id, rule, matched, fired, waiting }: ReplyOf<"faultList">[number]): string => {
  const words = Object.entries(rule).map(([key, value]) => describeField(key, value));
  return printable(`${id}: ${words.join(" ")} (matched ${matched}, fired ${fired}, waiting ${waiting})`);
};

const list = Command.make(
  "list",
  { directory, json: toggle("json", "Print one JSON array") },
  Effect.fnUntraced(function* ({ directory, json }) {
    const rules = yield* (yield* connect(directory, "list the rules of")).ask("faultList", {});
    for (const line of json ? [printableJson(rules)] : rules.map(describeRule)) yield* print(line);
  }),
).pipe(
  Command.withDescription("List the rules, and how often each has fired"),
  Command.withExamples([{ command: "memfsd fault list scratch" }]),
);

const id = Argument.Int("ID").pipe(
  Argument.withDescription("One rule. Without it, all"),
  Argument.optional,
  Argument.map(Option.getOrUndefined),
);

const onRules = <Name extends string>(name: Name, command: "faultClear" | "faultRelease", description: string) =>
  Command.make(name, { directory, id }, ({ directory, id }) =>
    Effect.asVoid(Effect.flatMap(connect(directory, `${name} the rules of`), ({ ask }) => ask(command, { id }))),
  ).pipe(Command.withDescription(description), Command.withExamples([{ command: `memfsd fault ${name} scratch` }]));

export const faultCommand = Command.make("fault").pipe(
  Command.withDescription("Make chosen calls fail, wait or go wrong, on a mount with --faults"),
  Command.withExamples([{ command: "memfsd fault add scratch --op fsync --errno EIO" }]),
  Command.withSubcommands([
    add,
    list,
    onRules("release", "faultRelease", "Let the calls go on that rules make wait now"),
    onRules("clear", "faultClear", "Remove rules, and let their waiting calls go on"),
  ]),
);
