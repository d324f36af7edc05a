/** A tree that cannot be read or written. The message names the cause, in words for the user. */
export class ArchiveError extends Error {
  override readonly name = "ArchiveError";
}

export const corrupt = (cause: string): ArchiveError => new ArchiveError(`the archive is corrupt: ${cause}`);

const SHOWN_END = 100;

/** Bytes for a message, in quotes. A long path loses its middle. */
export const quoted = (bytes: string): string => {
  const shown = bytes.length > 2 * SHOWN_END ? `${bytes.slice(0, SHOWN_END)}...${bytes.slice(-SHOWN_END)}` : bytes;
  return `"${Buffer.from(shown, "latin1").toString()}"`;
};

/** An entry's path for a message. */
export const quotedPath = (path: string): string => quoted(path === "" ? "." : path);
