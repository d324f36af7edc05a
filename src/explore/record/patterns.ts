/** A path or a line without its numbers and hashes, so that the rounds of a loop look alike. */
export const patternOf = (text: string): string => text.replace(/\b(?:[\da-f]{2,}|\w*\d\w*)\b/gi, "#");
