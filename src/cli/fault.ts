import { Argument, Command, Flag } from "effect/cli";
import * as Effect from "effect/Effect";
import * as Option from "effect/Option";
import type { ReplyOf, RuleSpec } from "../control/schema.ts";
import { printable, printableJson } from "../support/text.ts";
import { connect } from "./connect.ts";
import { print } from "./output.ts";
import { described, directory, selection, toggle, valued } from "./parameters.ts";

const number = (name: string, metavar: string, description: string): Flag.Flag<number | undefined> =>
  described(Flag.Finite(name), metavar, description);

/** A flag for each field of a rule: the type makes sure that none is missing. */
const ruleFlags = {
  ...selection,
  after: number("after", "N", "Let the first N matching calls pass"),
  times: number("times", "N", "Fire at most N times"),
  probability: number("probability", "P", "Fire on this share of the calls, from 0 to 1"),
  seed: number("seed", "N", "Repeats --probability and --corrupt, and lets some writes survive --power-cut"),
  errno: valued("errno", "NAME", "Fail the call, with EIO or another errno"),
  dropData: toggle("drop-data", "With --errno on fsync or close: no later sync saves the file's unsynced data"),
  delay: number("delay", "MILLISECONDS", "Make the call wait"),
  hold: toggle("hold", "Make the call wait for `fault release`"),
  short: number("short", "BYTES", "Read or write at most this many bytes"),
  corrupt: toggle("corrupt", "Invert one byte of what is read or written"),
  powerCut: valued("power-cut", "WHEN", "Cut the power before or after the call"),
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
  Command.withExamples([{ command: "memfsd fault add /scratch --op read --path '**/*.db' --errno EIO --times 1" }]),
);

const describeRule = ({ id, rule, matched, fired, waiting }: ReplyOf<"faultList">[number]): string => {
  const words = Object.entries(rule).map(([key, value]) => (value === true ? key : `${key}=${value}`));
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
  Command.withExamples([{ command: "memfsd fault list /scratch" }]),
);

const id = Argument.Int("ID").pipe(
  Argument.withDescription("One rule. Without it, all"),
  Argument.optional,
  Argument.map(Option.getOrUndefined),
);

const onRules = <Name extends string>(name: Name, command: "faultClear" | "faultRelease", description: string) =>
  Command.make(name, { directory, id }, ({ directory, id }) =>
    Effect.asVoid(Effect.flatMap(connect(directory, `${name} the rules of`), ({ ask }) => ask(command, { id }))),
  ).pipe(Command.withDescription(description), Command.withExamples([{ command: `memfsd fault ${name} /scratch` }]));

export const faultCommand = Command.make("fault").pipe(
  Command.withDescription("Make chosen calls fail, wait or go wrong, on a mount with --faults"),
  Command.withExamples([{ command: "memfsd fault add /scratch --op fsync --errno EIO" }]),
  Command.withSubcommands([
    add,
    list,
    onRules("release", "faultRelease", "Let the calls go on that rules hold or delay now"),
    onRules("clear", "faultClear", "Remove rules, and let their waiting calls go on"),
  ]),
);
