/** A path or a line without its numbers and hashes, so that the rounds of a loop look alike. */
export const patternOf = (text: string): string => text.replace(/\b(?:[\da-f]{2,}|\w*\d\w*)\b/gi, "#");

/** With more patterns than this in a group, they are taken for random names. */
const MOST_PATTERNS = 8;

/**
 * Gives each text a class: its pattern, unless its group has so many that they tell nothing. So a file that is treated
 * like a thousand others is alike to them whatever its name, and one that is treated otherwise stands out.
 */
export const classesOf = (
  items: ReadonlyArray<{ readonly group: string; readonly text: string }>,
): ReadonlyArray<string> => {
  const known = new Map<string, string>();
  const patternsIn = new Map<string, Set<string>>();
  for (const { group, text } of items) {
    const patterns = patternsIn.getOrInsertComputed(group, () => new Set());
    if (patterns.size <= MOST_PATTERNS) patterns.add(known.getOrInsertComputed(text, patternOf));
  }
  const isRandom = (group: string): boolean => (patternsIn.get(group)?.size ?? 0) > MOST_PATTERNS;
  return items.map(({ group, text }) => (isRandom(group) ? `\0${group}` : (known.get(text) ?? "")));
};
