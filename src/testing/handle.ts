/** A mount's methods: promises around the control client. */

import * as Effect from "effect/Effect";
import { readTar } from "../archive/tar-reader.ts";
import { type Client, connect } from "../control/client.ts";
import { exportToFile, openExport, restoreSnapshot, takeSnapshot } from "../control/instants.ts";
import type { Launched } from "../daemon/launcher.ts";
import { Problem } from "../problem.ts";
import type { Mount, Tree, TreeOptions } from "./api.d.ts";
import { faultMethods } from "./fault-methods.ts";
import { toPromise } from "./promises.ts";
import { treeOf } from "./tree.ts";

/** It reads an export and not the mount, so it changes no access time and its reads meet no fault rule. */
const readTree = Effect.fnUntraced(function* (client: Client, options: TreeOptions) {
  const next = yield* openExport(client);
  async function* pieces(): AsyncGenerator<Uint8Array> {
    for (let piece = await toPromise(next); piece.length > 0; piece = await toPromise(next)) yield piece;
  }
  return yield* Effect.promise((): Promise<Tree> => treeOf(readTar(pieces()), options));
}, Effect.scoped);

type Use<A> = (client: Client) => Effect.Effect<A, Problem>;

/** Runs commands on one mount. What only tidies up is "unless gone": it is as good if there is nothing left to tidy. */
export interface Commands {
  query<A>(use: Use<A>): Promise<A>;
  order(use: Use<unknown>, condition?: "unless gone"): Promise<void>;
}

export const makeHandle = ({ path, stop }: Launched): Mount => {
  let client: Client | undefined;
  let unmounted: Promise<void> | undefined;

  const command = Effect.fnUntraced(function* <A>(use: Use<A>) {
    if (unmounted !== undefined) return yield* new Problem({ message: `${path} has been unmounted.` });
    client ??= yield* connect(path, "reach");
    return yield* use(client);
  });
  const commands: Commands = {
    query: (use) => toPromise(command(use)),
    order: (use, condition) => toPromise(condition ? Effect.ignore(command(use)) : Effect.asVoid(command(use))),
  };
  const { query, order } = commands;
  const unmount = (): Promise<void> => {
    unmounted ??= toPromise(stop);
    return unmounted;
  };

  return {
    path,
    status: () => query(({ ask }) => ask("status", {})),
    resize: (limits) => {
      const { size, inodes } = typeof limits === "object" ? limits : { size: limits, inodes: undefined };
      return order(({ ask }) => ask("resize", { size: size?.toString(), inodes: inodes?.toString() }));
    },
    tree: (options = {}) => query((client) => readTree(client, options)),
    snapshot: (name) => order((client) => takeSnapshot(client, name)),
    restore: (name) => order((client) => restoreSnapshot(client, name)),
    deleteSnapshot: (name) => order(({ ask }) => ask("deleteSnapshot", { name })),
    export: (file) => order((client) => exportToFile(client, file)),
    ...faultMethods(commands),
    unmount,
    [Symbol.asyncDispose]: unmount,
  };
};
