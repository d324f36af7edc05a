import { groupId, userId } from "../../ffi/accounts.ts";
import type { Space } from "../fs/space.ts";
import { BLOCK_SIZE } from "../store/block-store.ts";
import type { Accounts } from "../tar/acl-text.ts";
import { ArchiveError, quoted } from "../tar/archive-error.ts";
import { decompress } from "../tar/decompress.ts";
import type { IncomingEntry } from "../tar/entry.ts";
import { EXPANSION_ALLOWANCE, EXPANSION_RATIO, MIB } from "../tar/limits.ts";
import { readTar } from "../tar/tar-reader.ts";
import { type Warn, warnOfAcl } from "./unknown-ids.ts";

/**
 * An upper bound on the tar header bytes of one inode, not counting its paths. Extended attributes are charged as
 * inodes, so this covers them too.
 */
const HEADERS_PER_INODE = 8192;

async function* counted(
  chunks: AsyncIterable<Uint8Array>,
  count: (length: number) => void,
): AsyncGenerator<Uint8Array> {
  for await (const chunk of chunks) {
    count(chunk.length);
    yield chunk;
  }
}

/**
 * Reads the entries of a possibly compressed archive, for loading into the filesystem whose usage `space` tracks.
 *
 * The mount's limits stop a decompression bomb whose output is stored. This function stops one whose output is
 * discarded, such as an archive that repeats the same file. A limit on the compression ratio alone would not work,
 * because a legitimate disk image of zeros expands 30,000 times.
 */
export async function* readArchive(
  bytes: AsyncIterable<Uint8Array>,
  space: Space,
  warn: Warn,
): AsyncGenerator<IncomingEntry> {
  // Decompressed bytes beyond the allowances. What the filesystem stores must account for them.
  let excess = -EXPANSION_ALLOWANCE;
  const compressed = counted(bytes, (length) => {
    excess -= EXPANSION_RATIO * length;
  });
  const expanded = counted(decompress(compressed), (length) => {
    excess += length;
  });
  let unknown: string | undefined;
  const accounts: Accounts = (kind, name) => {
    const id = (kind === "user" ? userId : groupId)(name);
    if (id === undefined) unknown ??= `a ${kind} ${quoted(name)}`;
    return id;
  };
  for await (const entry of readTar(expanded, accounts, warn)) {
    if (unknown !== undefined) warnOfAcl(warn, unknown, entry.path);
    unknown = undefined;
    const before = space.used.inodes;
    yield entry;
    const { blocks, inodes } = space.used;
    if (inodes > before) excess -= entry.path.length + (entry.hardLinkTo?.length ?? 0);
    if (excess > blocks * BLOCK_SIZE + inodes * HEADERS_PER_INODE) {
      const limit = `${EXPANSION_ALLOWANCE / MIB} MiB and ${EXPANSION_RATIO} times its size`;
      throw new ArchiveError(`it expands to far more than the tree keeps, past the limit of ${limit}`);
    }
  }
}
