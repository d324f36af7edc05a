/** What a user is told before anything runs: what is a copy, and what is real. Each caveat shows only where it applies. */
import type { Plan } from "../../control/exploring.ts";
import { formatCount } from "../../support/text.ts";
import { destinationOfLink } from "../destination.ts";
import type { Scripts } from "../script-subject.ts";
import { variablesNaming } from "./elsewhere.ts";
import { isInputPiped } from "./input.ts";
import type { Namespace } from "./namespace.ts";
import { isInOriginal, type Original } from "./original.ts";
import type { Survey } from "./survey.ts";

export interface Situation {
  readonly kind: Plan["kind"];
  readonly scripts: Scripts;
  readonly original: Original;
  readonly found: Survey;
  /** Undefined under `--elsewhere`. */
  readonly namespace: Namespace | undefined;
}

const SWITCHES_USER = /(^|[\s/;&|(])(sudo|su|doas|pkexec)(\s|$)/;

const listed = (caveat: string, [first, ...rest]: ReadonlyArray<string>): ReadonlyArray<string> => {
  if (first === undefined) return [];
  return [`${caveat}: ${first}${rest.length > 0 ? ` and ${formatCount(rest.length)} more` : ""}`];
};

const linksLeadingOut = ({ original, found }: Situation): ReadonlyArray<string> =>
  found.links.filter((link) => !isInOriginal(destinationOfLink(original.path, link), original)).map(({ path }) => path);

const headOf = ({ original, namespace }: Situation): ReadonlyArray<string> => {
  if (namespace !== undefined) return [`Exploring a copy of ${original.path}. Your files there are not touched.`];
  return [
    `Exploring a copy of ${original.path}, on another path. Only relative paths are safe: absolute ones reach your files.`,
    ...listed("Variables that name the real directory", variablesNaming(original)),
  ];
};

export const introOf = (situation: Situation): ReadonlyArray<string> => {
  const { kind, scripts, found, namespace } = situation;
  const isInUserNamespace = namespace?.privileges !== undefined;
  const keepsOwners = process.geteuid?.() === 0 && !isInUserNamespace;
  const texts = [...scripts.workload, scripts.check ?? "", scripts.dump ?? ""];
  const needsRoot = isInUserNamespace && texts.some((text) => SWITCHES_USER.test(text));
  return [
    ...headOf(situation),
    `Files elsewhere, servers and the network are real${kind === "errors" ? ", and the command runs many times" : ""}.`,
    ...listed("Symbolic links that lead out, to real files", linksLeadingOut(situation)),
    ...listed("Files with a hard link elsewhere, by which they are real", found.linkedOutside),
    ...listed("Devices, which are real", found.devices),
    ...listed("Sockets, on which nothing listens in the copy", found.sockets),
    ...listed("Other users' files, which are yours in the copy", keepsOwners ? [] : found.ofOtherUsers),
    ...(isInputPiped() ? ["The command gets nothing from the pipe on stdin. To give it input, redirect a file."] : []),
    ...(needsRoot ? ["sudo and su cannot work here, in a user namespace. If they must, run memfsd as root."] : []),
  ];
};
