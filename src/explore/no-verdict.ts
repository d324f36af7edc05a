import type { Plan } from "../control/exploring.ts";
import { Problem } from "../support/problem.ts";

/** Ends a search that cannot judge its workload. `output` is what the user's program has printed. */
export const noVerdict = (message: string, more: Pick<Problem, "remedy" | "inTest" | "output"> = {}): Problem =>
  new Problem({ code: "MEMFSD_NO_VERDICT", message, ...more });

/** An option as its user writes it: a flag of the command, or a key in a test. */
export const optionName = ({ outputPath }: Plan, name: string): string =>
  outputPath === undefined ? `\`${name}\`` : `--${name}`;

export const timeLimitOf = ({ timeout }: { readonly timeout: number }): string => `${timeout / 1000} s`;
