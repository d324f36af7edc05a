/** The commands of the control socket. The daemon and every client take their types and their checks from here. */
import * as Schema from "effect/Schema";

const Count = Schema.Natural;

/** `allowed` is null where there is no limit. */
const Usage = Schema.Struct({ used: Schema.Finite, allowed: Schema.NullOr(Schema.Finite) });

const Status = Schema.Struct({
  version: Schema.String,
  pid: Count,
  uptimeSeconds: Schema.Finite,
  cache: Schema.String,
  bytes: Usage,
  inodes: Usage,
  /** In bytes: what the daemon has resident, what file contents take, and what the two may take together. */
  memory: Schema.Struct({ daemon: Count, data: Count, limit: Schema.Finite }),
  requests: Schema.Struct({
    total: Count,
    failed: Count,
    waiting: Count,
    byOperation: Schema.Record(Schema.String, Schema.Record(Schema.String, Count)),
    seconds: Schema.Finite,
    latency: Schema.Array(Schema.Struct({ seconds: Schema.Finite, count: Count })),
  }),
  /** `bytes` is what the live tree does not share. */
  snapshots: Schema.Struct({ names: Schema.Array(Schema.String), bytes: Usage }),
});
export type Status = typeof Status.Type;

const Nothing = Schema.Struct({});

/** Names what a client holds from one command to the next. */
const Lease = Schema.Struct({ id: Count });

const command = <const Request extends Schema.Struct.Fields, Reply extends Schema.Top>(
  request: Request,
  reply: Reply,
) => ({ request: Schema.Struct(request), reply });

export const commands = {
  ping: command({}, Nothing),
  status: command({}, Status),
  /** The limits are text, since a percentage is of the daemon's memory. */
  resize: command(
    { size: Schema.optional(Schema.String), inodes: Schema.optional(Schema.String) },
    Schema.Struct({ warning: Schema.optional(Schema.String) }),
  ),

  snapshot: command({ name: Schema.String }, Nothing),
  restore: command({ name: Schema.String }, Nothing),
  deleteSnapshot: command({ name: Schema.String }, Nothing),

  exportStart: command({}, Lease),
  /** The next bytes of the archive, not as JSON. None is the end. */
  exportRead: command(Lease.fields, Schema.Uint8Array),
  exportEnd: command(Lease.fields, Nothing),
};

/** The body of every answer whose HTTP status is not 200. */
export const Refusal = Schema.Struct({ message: Schema.String, remedy: Schema.optional(Schema.String) });

export type CommandName = keyof typeof commands;
export type RequestOf<Name extends CommandName> = (typeof commands)[Name]["request"]["Type"];
export type ReplyOf<Name extends CommandName> = (typeof commands)[Name]["reply"]["Type"];
