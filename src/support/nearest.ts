/** Finding what a misspelt word was meant to be. */

/** How many letters must be added, removed, replaced or swapped with their neighbour to turn one word into the other. */
const distance = (a: string, b: string): number => {
  const rows = [Array.from({ length: b.length + 1 }, (_, column) => column)];
  const at = (row: number, column: number): number => rows[row]?.[column] ?? Number.POSITIVE_INFINITY;
  for (let row = 1; row <= a.length; row++) {
    const cells = [row];
    rows.push(cells);
    for (let column = 1; column <= b.length; column++) {
      const replaced = at(row - 1, column - 1) + Number(a[row - 1] !== b[column - 1]);
      const isSwap = a[row - 1] === b[column - 2] && a[row - 2] === b[column - 1];
      const swapped = isSwap ? at(row - 2, column - 2) + 1 : replaced;
      cells.push(Math.min(replaced, swapped, at(row - 1, column) + 1, at(row, column - 1) + 1));
    }
  }
  return at(a.length, b.length);
};

/** Longer than any name of ours. */
const LONGEST_WORD = 64;

/** The name that is nearest to a word, whatever its case, unless that takes more than `most` changes. */
export const nearest = (
  word: string,
  names: ReadonlyArray<string>,
  most = Math.ceil(word.length / 3),
): string | undefined =>
  names
    .map((name) => ({ name, changes: distance(word.slice(0, LONGEST_WORD).toLowerCase(), name.toLowerCase()) }))
    .filter(({ changes }) => changes <= most)
    .sort((a, b) => a.changes - b.changes)[0]?.name;
