/** The arguments and kinds of flag that several commands take. */
import { Argument, Flag } from "effect/cli";
import * as Option from "effect/Option";
import { parseTimeLimit } from "../support/time-limit.ts";

export const argument = (name: string, description: string): Argument.Argument<string> =>
  Argument.String(name).pipe(Argument.withDescription(description));

export const optionalArgument = (name: string, description: string): Argument.Argument<string | undefined> =>
  argument(name, description).pipe(Argument.optional, Argument.map(Option.getOrUndefined));

export const directory: Argument.Argument<string> = Argument.Directory("DIR").pipe(
  Argument.withDescription("The mountpoint"),
);

export const described = <A>(flag: Flag.Flag<A>, metavar: string, description: string): Flag.Flag<A | undefined> =>
  flag.pipe(
    Flag.withMetavar(metavar),
    Flag.withDescription(description),
    Flag.optional,
    Flag.map(Option.getOrUndefined),
  );

export const valued = (name: string, metavar: string, description: string): Flag.Flag<string | undefined> =>
  described(Flag.String(name), metavar, description);

export const toggle = (name: string, description: string): Flag.Flag<boolean | undefined> =>
  Flag.Boolean(name).pipe(Flag.withDescription(description), Flag.optional, Flag.map(Option.getOrUndefined));

/** The flags that choose calls. */
export const selection = {
  op: Flag.String("op").pipe(
    Flag.withMetavar("LIST"),
    Flag.withDescription("Only these operations, such as open,read,write,fsync,rename"),
    Flag.atLeast(0),
    Flag.map((lists) => (lists.length === 0 ? undefined : lists.flatMap((list) => list.split(",")))),
  ),
  path: valued("path", "GLOB", "Only these paths within the mount, such as 'data/**'"),
};

export const tearingSeed: Flag.Flag<number | undefined> = described(
  Flag.Int("seed"),
  "N",
  "Let a repeatable part of the unsynced writes survive, some of them torn",
);

/** Seconds, as milliseconds. */
export const timeLimit = (description: string): Flag.Flag<number | undefined> =>
  described(
    Flag.String("timeout").pipe(
      Flag.filterMap(
        (text) => Option.fromNullishOr(parseTimeLimit(text)),
        () => "a time of up to a day, such as 30, 500ms or 2m",
      ),
    ),
    "SECONDS",
    description,
  );
