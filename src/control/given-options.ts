/** Mount options as text, before they are checked. In this form a client hands them to the daemon. */

/** One option as it was given. `source` is how the user spelled it: `--size`, `MEMFSD_SIZE` or `-o size`. */
export interface GivenOption {
  readonly name: string;
  readonly value: string | undefined;
  readonly source: string;
}

/** Splits a list such as `size=1G,ro`. A comma before a digit belongs to its value, as in `mpol=bind:0,2`. */
export const splitOptions = (list: string, source: string): ReadonlyArray<GivenOption> =>
  list.split(/,(?!\d)/).flatMap((option) => {
    const [, name, value] = /^([^=]*)(?:=(.*))?$/s.exec(option) ?? [];
    return option === "" || name === undefined ? [] : { name, value, source: `${source} ${name}` };
  });
