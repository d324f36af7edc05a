/**
 * Under `--elsewhere` nothing covers the real files, so whatever is seen to name them is refused. A program can still
 * find them in ways that cannot be seen, such as by a path in its settings.
 */
import { readFileSync, statSync } from "node:fs";
import { resolve } from "node:path";
import { attempt } from "../../support/attempts.ts";
import { isWithin } from "../../support/mount-table.ts";
import { PlainProblem } from "../../support/plain-problem.ts";
import { destinationOf, destinationOfLink } from "../destination.ts";
import type { Scripts } from "../script-subject.ts";
import { wordsOf } from "../shell-words.ts";
import { isInOriginal, type Original } from "./original.ts";
import type { Survey } from "./survey.ts";

/** The present directory, and the paths that it and the original will have in the copy. */
export interface Move {
  readonly cwd: string;
  readonly newCwd: string;
  readonly newRoot: string;
}

const LARGEST_SCRIPT_BYTES = 2 ** 20;
const SCRIPT_NAME = /\.(sh|bash|py|rb|pl|php|lua|sql|[cm]?[jt]s)$/;
/** As in `sh -e job`. What it is given is a script, whatever its name. */
const INTERPRETED = /(?<![\w.-])(?:(?:ba|da|k|z)?sh|python[\d.]*|perl|ruby|php|lua|node|bun)(?: +-\S+)* +([^\s;&|)]+)/g;
const ANY_EXECUTE_BIT = 0o111;

/** A guess at what a shell makes of `~` and of variables. */
const expanded = (text: string): string =>
  text
    .replace(/(?<=^|[\s=:])~(?=\/|\s|$)/g, "$HOME")
    .replace(/"?\$\{?(\w+)\}?"?/g, (whole, name) => (name.endsWith("PWD") ? "." : (process.env[name] ?? whole)));

const holdsPath = (text: string, path: string): boolean =>
  new RegExp(`(?<![\\w.])${RegExp.escape(path)}(?![\\w.-])`).test(text);

const namesOriginal = (text: string, original: Original, from: string): boolean => {
  if (original.views.some(({ path }) => holdsPath(text, path))) return true;
  const paths = wordsOf(text).filter((word) => word.includes("/"));
  return paths.some((path) => isInOriginal(destinationOf(resolve(from, path)), original));
};

const scriptIn = (file: string, isInterpreted: boolean): string | undefined => {
  const stats = attempt(() => statSync(file));
  if (!stats?.isFile() || stats.size > LARGEST_SCRIPT_BYTES) return undefined;
  const text = attempt(() => readFileSync(file, "utf8"));
  if (text === undefined || text.includes("\0")) return undefined;
  const isScript = isInterpreted || text.startsWith("#!") || stats.mode & ANY_EXECUTE_BIT || SCRIPT_NAME.test(file);
  return isScript ? text : undefined;
};

const refusal = (what: string, { path }: Original): PlainProblem =>
  PlainProblem.invalid(
    `${what} leads to the real ${path}, which --elsewhere does not protect.`,
    "Use a relative path that stays within that directory, or explore without --elsewhere.",
  );

export const refuseRealPaths = ({ workload, input, check, dump }: Scripts, original: Original, move: Move): void => {
  const texts = new Map(workload.map((argument) => [`the argument "${argument}"`, argument]));
  if (check !== undefined) texts.set("a path in --check", check);
  if (dump !== undefined) texts.set("a path in --dump", dump);
  const lines = [workload.join(" "), check, dump].join("\n");
  const interpreted = new Set(lines.matchAll(INTERPRETED).map(([, name]) => name));
  for (const word of [...texts.values()].map(expanded).flatMap(wordsOf)) {
    const script = scriptIn(resolve(move.cwd, word), interpreted.has(word));
    if (script !== undefined) texts.set(`a path in the script ${word}`, script);
  }
  const mayBeScript = input !== undefined && input.length <= LARGEST_SCRIPT_BYTES && !input.includes(0);
  if (mayBeScript) texts.set("a path on stdin", Buffer.from(input).toString());
  for (const [what, text] of texts) {
    if (namesOriginal(expanded(text), original, move.newCwd)) throw refusal(what, original);
  }
};

export const refuseRealLinks = ({ links }: Survey, original: Original, { newRoot }: Move): void => {
  for (const link of links) {
    const destination = destinationOfLink(newRoot, link);
    const isAbove = original.views.some((view) => isWithin(view.path, destination));
    if (isAbove || isInOriginal(destination, original)) throw refusal(`the symbolic link ${link.path}`, original);
  }
};

/** Shells and package managers set such variables by themselves, so they are only pointed out. */
export const variablesNaming = ({ views }: Original): ReadonlyArray<string> =>
  Object.entries(process.env)
    .filter(([name]) => !["PWD", "OLDPWD", "_"].includes(name))
    .filter(([, value = ""]) => views.some(({ path }) => holdsPath(value, path)))
    .map(([name]) => name);
