/** The manual page, in roff, from the same definitions as the help. */
import type { CommandSpec } from "effect/cli";
import { description } from "../package.json";
import { specOf, spellingsOf } from "../src/cli/commands.ts";
import { EXIT_STATUSES } from "../src/support/exit-statuses.ts";

/** It is kept in git, since an install from a git URL runs no build. */
export const MANUAL_PAGE = "man/memfsd.1";

/** So that an example can be pasted, its hyphens and quotes stay those of ASCII. */
const literal = (text: string): string =>
  text.replaceAll("\\", "\\e").replaceAll("-", "\\-").replaceAll("'", "\\(aq").replace(/^\./, "\\&.");

const bold = (text: string): string => `\\fB${literal(text)}\\fR`;
const italic = (text: string): string => `\\fI${literal(text)}\\fR`;

/** What stands in backticks becomes bold. */
const prose = (text = ""): string => literal(text.replace(/(?<!\.)$/, ".")).replace(/`([^`]+)`/g, "\\fB$1\\fR");

const entry = (term: string, meaning: string | undefined): ReadonlyArray<string> => [".TP", term, prose(meaning)];

const flagEntry = (flag: CommandSpec.Flag): ReadonlyArray<string> => {
  const names = spellingsOf(flag).map(bold).join(", ");
  const value = flag.type._tag === "Choice" ? "NAME" : flag.metavar;
  const choices = flag.type._tag === "Choice" ? `: ${flag.type.values.join(", ")}` : "";
  return entry(value === undefined ? names : `${names} ${italic(value)}`, `${flag.description}${choices}`);
};

const argumentUsage = ({ name, required, variadic }: CommandSpec.Argument): string => {
  const usage = variadic ? `${bold("--")} ${italic(name)}...` : italic(name);
  return required ? usage : `[${usage}]`;
};

const ownFlags = ({ flags }: CommandSpec.Spec) => flags.filter(({ scope }) => scope._tag === "Local");

const isRequired = ({ required, fallbacks }: CommandSpec.Flag): boolean => required && fallbacks.length === 0;

const usageOf = (spec: CommandSpec.Spec): string => {
  const flags = ownFlags(spec);
  return [
    bold(spec.path.join(" ")),
    ...flags.filter(isRequired).map(({ name, metavar = "" }) => `${bold(`--${name}`)} ${italic(metavar)}`),
    ...(flags.some((flag) => !isRequired(flag)) ? [`[${italic("flags")}]`] : []),
    ...spec.arguments.map(argumentUsage),
  ].join(" ");
};

const withDescendants = (spec: CommandSpec.Spec): ReadonlyArray<CommandSpec.Spec> => [
  spec,
  ...spec.subcommands.flatMap(({ name }) => withDescendants(specOf([...spec.path.slice(1), name]))),
];

/** Flags that several commands share, as `mount` and `run` do, are described under the first. */
const flagsSection = (spec: CommandSpec.Spec, earlier: ReadonlyArray<CommandSpec.Spec>): ReadonlyArray<string> => {
  const entries = (command: CommandSpec.Spec) => ownFlags(command).map((flag) => flagEntry(flag).join("\n"));
  const own = entries(spec);
  const first = earlier.find((other) => own.every((text) => entries(other).includes(text)));
  if (first === undefined || own.length <= 2) return own;
  const others = ownFlags(first).filter(({ name }) => !spec.flags.some((flag) => flag.name === name));
  const exceptions = others.length === 0 ? "" : `, except ${others.map(({ name }) => `\`--${name}\``).join(", ")}`;
  return [".PP", prose(`It takes the flags of \`${first.path.join(" ")}\`${exceptions}`)];
};

const commandSection = (spec: CommandSpec.Spec, at: number, all: ReadonlyArray<CommandSpec.Spec>) => [
  `.SS ${literal(spec.path.slice(1).join(" "))}`,
  ...(spec.subcommands.length === 0 ? [usageOf(spec), ".PP"] : []),
  prose(spec.description),
  ...spec.arguments.flatMap(({ name, description }) => entry(italic(name), description)),
  ...flagsSection(spec, all.slice(0, at)),
  ...spec.examples.flatMap(({ command }) => [".PP", `$ ${bold(command)}`]),
];

export const manualPage = (): string => {
  const [root, ...commands] = withDescendants(specOf([]));
  return [
    '.\\" Made by `bun run man` from the definitions in src/cli. Do not edit.',
    '.TH MEMFSD 1 "" memfsd "User Commands"',
    ".nh",
    ".ad l",
    ".SH NAME",
    `memfsd \\- ${literal(description.replace(/^A/, "a"))}`,
    ".SH SYNOPSIS",
    `${bold("memfsd")} ${italic("command")} [${italic("flags")}] [${italic("arguments")}]`,
    ".SH DESCRIPTION",
    prose(root?.description),
    ".SH OPTIONS",
    ...(root?.flags ?? []).flatMap(flagEntry),
    ".SH COMMANDS",
    ...commands.flatMap(commandSection),
    ".SH ENVIRONMENT",
    prose("Each flag of `mount` is also a variable, such as `MEMFSD_SIZE` or `MEMFSD_ALLOW_OTHER=1`. The flag wins"),
    '.SH "EXIT STATUS"',
    ...EXIT_STATUSES.flatMap(([status, meaning]) => entry(bold(status), meaning)),
    '.SH "SEE ALSO"',
    `${bold("tmpfs")}(5), ${bold("fuse")}(4), ${bold("fusermount3")}(1), and the folder ${italic("docs")} in the source.`,
    "",
  ].join("\n");
};

if (import.meta.main) await Bun.write(MANUAL_PAGE, manualPage());
