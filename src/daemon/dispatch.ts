/** From a request on the control socket to its answer. Only what the schema allows reaches the serving thread. */

import { once } from "node:events";
import * as Effect from "effect/Effect";
import * as Schema from "effect/Schema";
import type { Ask } from "../control/command.ts";
import { type CommandName, commands, type RequestOf } from "../control/schema.ts";
import { type ProblemText, textOf } from "../support/plain-problem.ts";

const refuse = (status: number, problem: ProblemText): Response => Response.json(textOf(problem), { status });

/** Collects garbage first. Otherwise the pieces of an export pile up, and can exceed a small container's memory. */
const respondWithBytes = (bytes: Uint8Array): Response => {
  Bun.gc(false);
  return new Response(bytes);
};

const isCommand = (name: string): name is CommandName => Object.hasOwn(commands, name);

const decoderOf = (name: CommandName) => {
  const schema: Schema.Codec<unknown, string> = Schema.fromJsonString(commands[name].request);
  return Schema.decodeUnknownResult(schema);
};

/** An exploration sends the same command for every state. */
const decoders = new Map<CommandName, ReturnType<typeof decoderOf>>();

export const dispatch = async (ask: Ask, { method, url, signal }: Request, body: string): Promise<Response> => {
  const name = url.slice(url.lastIndexOf("/") + 1);
  if (method !== "POST") return refuse(405, { message: "a command is sent by POST." });
  if (!isCommand(name)) return refuse(404, { message: `this daemon has no command ${name}.` });
  const request = decoders.getOrInsertComputed(name, decoderOf)(body, { onExcessProperty: "error" });
  if (request._tag === "Failure") {
    const reason = request.failure.message.replace(/\s*\n\s*/g, " ");
    return refuse(400, { code: "MEMFSD_INVALID", message: `invalid request: ${reason}.` });
  }
  if ((request.success as RequestOf<"exploreEnd">).onDisconnect && !signal.aborted) await once(signal, "abort");
  return Effect.runPromise(
    Effect.match(ask(name, request.success as RequestOf<CommandName>), {
      onFailure: (problem) => refuse(409, problem),
      onSuccess: (reply) => (reply instanceof Uint8Array ? respondWithBytes(reply) : Response.json(reply)),
    }),
  );
};
