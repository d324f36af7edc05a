/**
 * Completion. At each Tab, a script from `scripts.ts` runs `memfsd __complete LINE`, with the line up to the cursor.
 * The answer is read from the definitions of the commands, so it is the same in every shell:
 *
 *   $ memfsd __complete "memfsd trace scratch --op read,rm"
 *   words
 *   read,rmdir
 *
 * Its first line may also be `files` or `directories`, which the shell completes by itself.
 */
import * as Context from "effect/Context";
import type { CommandSpec } from "effect/cli";
import { COMMAND_NAMES, spelledOut } from "../command-names.ts";
import { specOf, spellingsOf } from "../commands.ts";
import { escaped, splitLine } from "../shell-words.ts";
import { Offer } from "./offers.ts";

interface Candidate {
  /** The whole word. */
  readonly word: string;
  readonly description?: string | undefined;
}

interface Answer {
  readonly candidates: ReadonlyArray<Candidate>;
  readonly paths?: Offer["paths"];
}

const offerOf = ({ type, annotations }: CommandSpec.Flag | CommandSpec.Argument): Offer => {
  if (type._tag === "Choice") return { values: () => type.values };
  const byType: Offer = type._tag === "Path" ? { paths: type.pathType === "directory" ? "directories" : "files" } : {};
  return Context.getOrUndefined(annotations, Offer) ?? byType;
};

/** `flag` is the `--name=` that stands before the value, in the same word. */
const valuesOf = (parameter: CommandSpec.Flag | CommandSpec.Argument | undefined, typed: string, flag = ""): Answer => {
  const { values, isList, paths } = parameter === undefined ? {} : offerOf(parameter);
  const earlier = isList ? typed.slice(0, typed.lastIndexOf(",") + 1) : "";
  const unused = [...new Set(values?.())].filter((value) => !earlier.split(",").includes(value));
  return { candidates: unused.map((value) => ({ word: flag + earlier + value })), paths };
};

const subcommandsOf = ({ subcommands }: CommandSpec.Spec): Answer => ({
  candidates: subcommands.map(({ name, shortDescription, description }) => ({
    word: name,
    description: shortDescription ?? description,
  })),
});

/** The deepest command that the words begin with, and the words after it. */
const commandOf = (words: ReadonlyArray<string>): { spec: CommandSpec.Spec; rest: ReadonlyArray<string> } => {
  let spec = specOf([]);
  let depth = 0;
  while (spec.subcommands.some(({ name }) => name === words[depth])) spec = specOf(words.slice(0, ++depth));
  return { spec, rest: words.slice(depth) };
};

const withinCommand = (finished: ReadonlyArray<string>, current: string): Answer => {
  const { spec, rest } = commandOf(finished);
  if (rest.includes("--")) return { candidates: [], paths: "files" };
  const withValue = (word = "") =>
    spec.flags.find((flag) => flag.type._tag !== "Boolean" && spellingsOf(flag).includes(word));
  if (withValue(rest.at(-1))) return valuesOf(withValue(rest.at(-1)), current);
  const [, name, value = ""] = /^(--[\w-]+)=(.*)$/s.exec(current) ?? [];
  if (name !== undefined) return valuesOf(withValue(name), value, `${name}=`);
  if (current.startsWith("-")) {
    const unused = spec.flags.filter((flag) => flag.variadic || !rest.includes(`--${flag.name}`));
    return { candidates: unused.map(({ name, description }) => ({ word: `--${name}`, description })) };
  }
  if (spec.subcommands.length > 0) return subcommandsOf(spec);
  const position = rest.filter((word, at) => !word.startsWith("-") && !withValue(rest[at - 1])).length;
  return valuesOf(spec.arguments[position], current);
};

/** `finished` are the words between `memfsd` and the current one. */
const answerTo = (finished: ReadonlyArray<string>, current: string): Answer => {
  const [first, ...rest] = finished;
  // The scripts know the names of the commands.
  if (first === undefined && !current.startsWith("-")) return { candidates: [], paths: "directories" };
  if (first === "help") return subcommandsOf(commandOf(rest).spec);
  const words = spelledOut([...finished, current]).slice(0, -1);
  const isCommand = COMMAND_NAMES.some((name) => name === words[0]);
  return withinCommand(isCommand ? words : ["mount", ...words], current);
};

/**
 * Bash quotes nothing, and replaces only the `tail` of the line, which begins after a quote, `=` or `:`. So it gives
 * that too, and gets what to put in its place. The other shells get whole words, each with a tab and its description.
 */
export const complete = (line: string, tail: string | undefined): ReadonlyArray<string> => {
  const { finished, current } = splitLine(line);
  const { candidates, paths = "words" } = answerTo(finished.slice(1), current);
  const fitting = candidates.filter(({ word }) => word.startsWith(current));
  if (fitting.length === 0) return [paths];
  if (tail === undefined) return ["words", ...fitting.map(({ word, description = "" }) => `${word}\t${description}`)];
  const kept = splitLine(line.slice(0, line.length - tail.length));
  const replacement = ({ word }: Candidate): string => {
    const text = escaped(word.slice(kept.current.length), kept.openQuote);
    // Bash closes the quote, unless the text seems to.
    return text.endsWith(kept.openQuote) ? text + kept.openQuote : text;
  };
  return ["words", ...fitting.map(replacement)];
};
