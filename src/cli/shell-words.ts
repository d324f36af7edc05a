/** Reading and writing the words of a shell's command line, without running a shell. */

const PATH_MAX = 4096;

/** Whatever in a text could be a path, also after `of=`, `file:` or `-o`. */
export const wordsOf = (text: string): ReadonlyArray<string> => {
  const quoted = text.split(/['"\n]/);
  const bare = text.split(/[\s'"`=:,;<>|&()?]+/).map((word) => word.replace(/^-\w(?=\/)/, ""));
  return [...new Set([text, ...quoted, ...bare])].filter((word) => word !== "" && word.length < PATH_MAX);
};

export type Quote = "'" | '"' | "";

/** A line that is still being typed, without its quotes and backslashes. Nothing in it is expanded. */
export interface TypedLine {
  readonly finished: ReadonlyArray<string>;
  /** The word at the end, which is empty after a space. */
  readonly current: string;
  readonly openQuote: Quote;
}

export const splitLine = (line: string): TypedLine => {
  const finished: Array<string> = [];
  let word: string | undefined;
  let openQuote: Quote = "";
  let isEscaped = false;
  for (const character of line) {
    if (isEscaped) {
      word = (word ?? "") + character;
      isEscaped = false;
    } else if (character === "\\" && openQuote !== "'") {
      isEscaped = true;
    } else if (character === openQuote) {
      openQuote = "";
    } else if (openQuote === "" && (character === "'" || character === '"')) {
      openQuote = character;
      word ??= "";
    } else if (openQuote === "" && /[ \t\n]/.test(character)) {
      if (word !== undefined) finished.push(word);
      word = undefined;
    } else {
      word = (word ?? "") + character;
    }
  }
  return { finished, current: word ?? "", openQuote };
};

/** Printable text as it must be typed in bash, zsh or fish to mean itself. Within a quote, this holds only for bash. */
export const escaped = (text: string, within: Quote = ""): string => {
  if (within === "'") return text.replaceAll("'", "'\\''");
  // Between double quotes, a backslash before `!` would stay.
  if (within === '"') return text.replace(/["$`\\]/g, "\\$&").replaceAll("!", '"\\!"');
  return text.replace(/[^\w/.,+\-\P{ASCII}]/gu, "\\$&");
};
