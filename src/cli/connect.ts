/** The client, as the commands use it: with Effects in place of promises. */
import * as Effect from "effect/Effect";
import * as client from "../client/connect.ts";
import type { Ask } from "../control/command.ts";
import { fromPromise, type Problem } from "../support/problem.ts";
import { syncfs } from "./syncfs.ts";

export interface Connection {
  readonly client: client.Client;
  readonly ask: Ask;
}

/** `verb` names the command in errors, as in "cannot VERB DIR". */
export const connect = (directory: string, verb: string): Effect.Effect<Connection, Problem> =>
  Effect.map(
    fromPromise(() => client.connect(directory, verb, syncfs)),
    (client) => ({ client, ask: (name, request) => fromPromise((signal) => client.ask(name, request, signal)) }),
  );
