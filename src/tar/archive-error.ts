/** An archive or a seed directory cannot be read or written. The message names the cause, and is shown to the user. */
export class ArchiveError extends Error {
  override readonly name = "ArchiveError";
}

export const corrupt = (cause: string): ArchiveError => new ArchiveError(`the archive is corrupt: ${cause}`);

const BYTES_SHOWN_AT_EACH_END = 100;

/** Quotes a latin1 byte string for a message, decoding it as UTF-8. The middle of a long one is replaced with "...". */
export const quoted = (bytes: string): string => {
  const shown =
    bytes.length > 2 * BYTES_SHOWN_AT_EACH_END
      ? `${bytes.slice(0, BYTES_SHOWN_AT_EACH_END)}...${bytes.slice(-BYTES_SHOWN_AT_EACH_END)}`
      : bytes;
  return `"${Buffer.from(shown, "latin1").toString()}"`;
};

/** An entry's path for a message. */
export const quotedPath = (path: string): string => quoted(path === "" ? "." : path);
