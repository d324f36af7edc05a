import { Problem } from "../support/problem.ts";

/** Ends a search that cannot judge its workload. `output` is what the user's program has printed. */
export const noVerdict = (
  message: string,
  more: { readonly remedy?: string; readonly output?: string } = {},
): Problem => new Problem({ code: "MEMFSD_NO_VERDICT", message, ...more });

export const timeLimitOf = ({ timeout }: { readonly timeout: number }): string => `${timeout / 1000} s`;
