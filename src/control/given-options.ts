/** Mount options as text, before they are checked. In this form a client hands them to the daemon. */

/** One option as it was given. `source` is how the user spelled it: `--size`, `MEMFSD_SIZE` or `-o size`. */
export interface GivenOption {
  readonly name: string;
  readonly value: string | undefined;
  readonly source: string;
}

/** A value without the spaces, carriage return and quotes that an env file may leave on it. Not for a path. */
export const bare = (text: string): string =>
  text
    .trim()
    .replace(/^(["'])(.*)\1$/s, "$2")
    .trim();

/** Splits a list such as `size=1G,ro`. A comma before a digit belongs to its value, as in `mpol=bind:0,2`. */
export const splitOptions = (list: string, source: string): ReadonlyArray<GivenOption> =>
  // No name begins with a quote, so such a one is around the whole list. Without it, the end may be that of a path.
  (/^\s*["']/.test(list) ? bare(list) : list).split(/,(?!\d)/).flatMap((option) => {
    const [, spelled = "", value] = /^([^=]*)(?:=(.*))?$/s.exec(option) ?? [];
    const name = spelled.trim();
    return name === "" && value === undefined ? [] : { name, value, source: `${source} ${name}` };
  });
