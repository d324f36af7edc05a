/** The commands by which a client pulls an archive, piece by piece, while the mount is served in between. */
import * as Effect from "effect/Effect";
import type { Executors } from "../../../control/command.ts";
import { Journal } from "../../../fs/history/journal.ts";
import type { Snapshots } from "../../../fs/history/snapshots.ts";
import type { Session } from "../../../server/session.ts";
import type { Doorbell } from "../../../support/doorbell.ts";
import { Problem } from "../../../support/problem.ts";
import { ArchiveError } from "../../../tar/archive-error.ts";
import { writeTar } from "../../../tar/tar-writer.ts";
import { entriesAt } from "../export-entries.ts";
import { Leases } from "../leases.ts";

interface Export {
  readonly pieces: Iterator<Uint8Array>;
  release(): void;
}

/** `replays` has the states of the last exploration's findings. */
export const exportExecutors = (session: Session, doorbell: Doorbell, replays: Snapshots) => {
  const { fs } = session;
  const exports = new Leases<Export>("export", doorbell, ({ release }) => release());

  const start = (): Export => {
    const journal = new Journal(fs.space);
    fs.watch(journal);
    const release = (): void => {
      fs.unwatch(journal);
      journal.clear();
    };
    return { pieces: writeTar(entriesAt(journal, fs.root)), release };
  };

  const startFinding = (finding: string) => {
    const journal = replays.journalOf(finding);
    if (journal === undefined) {
      return new Problem({ message: `cannot export the finding ${finding}: its state has not been kept.` });
    }
    const pieces = writeTar(entriesAt(journal, fs.root));
    const next = (): IteratorResult<Uint8Array> => {
      if (replays.journalOf(finding) !== journal) throw new ArchiveError("another exploration has begun");
      return pieces.next();
    };
    return exports.grant(() => ({ pieces: { next }, release() {} }));
  };

  const nextPiece = ({ pieces }: Export): Effect.Effect<Uint8Array, Problem> =>
    Effect.catch(
      Effect.try({ try: () => pieces.next().value ?? new Uint8Array(), catch: (error) => error }),
      (error) =>
        error instanceof ArchiveError
          ? new Problem({ message: `cannot export: ${error.message}.` })
          : Effect.die(error),
    );

  return {
    exportStart: ({ finding }) =>
      finding === undefined ? Effect.flatten(session.whenQuiet(() => exports.grant(start))) : startFinding(finding),
    exportRead: ({ id }) => Effect.flatMap(exports.use(id), nextPiece),
    exportEnd: ({ id }) =>
      Effect.as(
        Effect.sync(() => exports.end(id)),
        {},
      ),
  } satisfies Partial<Executors>;
};
