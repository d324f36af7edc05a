/** The commands by which a client pulls an archive, piece by piece, while the mount is served in between. */
import * as Effect from "effect/Effect";
import type { Executors } from "../../../control/command.ts";
import { Journal } from "../../../fs/history/journal.ts";
import type { Session } from "../../../server/session.ts";
import type { Doorbell } from "../../../support/doorbell.ts";
import { Problem } from "../../../support/problem.ts";
import { ArchiveError } from "../../../tar/archive-error.ts";
import { writeTar } from "../../../tar/tar-writer.ts";
import { entriesAt } from "../export-entries.ts";
import { Leases } from "../leases.ts";

interface Export {
  readonly journal: Journal;
  readonly pieces: Generator<Uint8Array>;
}

export const exportExecutors = (session: Session, doorbell: Doorbell) => {
  const { fs } = session;
  const exports = new Leases<Export>("export", doorbell, ({ journal }) => {
    fs.unwatch(journal);
    journal.clear();
  });

  const start = (): Export => {
    const journal = new Journal(fs.space);
    fs.watch(journal);
    return { journal, pieces: writeTar(entriesAt(journal, fs.root)) };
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
    exportStart: () => Effect.flatten(session.whenQuiet(() => exports.grant(start))),
    exportRead: ({ id }) => Effect.flatMap(exports.use(id), nextPiece),
    exportEnd: ({ id }) =>
      Effect.as(
        Effect.sync(() => exports.end(id)),
        {},
      ),
  } satisfies Partial<Executors>;
};
