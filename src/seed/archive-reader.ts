import { groupId, userId } from "../../ffi/accounts.ts";
import type { Space } from "../fs/space.ts";
import { BLOCK_SIZE } from "../store/block-store.ts";
import { ArchiveError } from "../tar/archive-error.ts";
import { decompress } from "../tar/decompress.ts";
import type { IncomingEntry } from "../tar/entry.ts";
import { EXPANSION_ALLOWANCE, EXPANSION_RATIO, MIB } from "../tar/limits.ts";
import { readTar } from "../tar/tar-reader.ts";

/** More than the headers of an inode take, apart from its paths. Attributes count as inodes too. */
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
 * The entries of an archive that may be compressed, for loading into the mount that `space` accounts for.
 *
 * The mount's limits stop a bomb that the tree keeps. This stops one that it does not keep, such as the same file over
 * and over. A ratio alone would not do, because an honest disk image of zeros expands 30,000 times.
 */
export async function* readArchive(bytes: AsyncIterable<Uint8Array>, space: Space): AsyncGenerator<IncomingEntry> {
  let excess = -EXPANSION_ALLOWANCE;
  const packed = counted(bytes, (length) => {
    excess -= EXPANSION_RATIO * length;
  });
  const expanded = counted(decompress(packed), (length) => {
    excess += length;
  });
  for await (const entry of readTar(expanded, (kind, name) => (kind === "user" ? userId : groupId)(name))) {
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
