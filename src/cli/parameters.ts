/** The arguments and kinds of flag that several commands take. */
import { Argument, Flag } from "effect/cli";
import * as Option from "effect/Option";
import { OPS } from "../control/ops.ts";
import { parseTimeLimit } from "../support/time-limit.ts";
import { MOUNTS, Offer } from "./completion/offers.ts";

export const argument = (name: string, description: string): Argument.Argument<string> =>
  Argument.String(name).pipe(Argument.withDescription(description));

export const optionalArgument = (name: string, description: string): Argument.Argument<string | undefined> =>
  argument(name, description).pipe(Argument.optional, Argument.map(Option.getOrUndefined));

/** Where a mount is to be. */
export const mountpoint: Argument.Argument<string> = Argument.Directory("DIR").pipe(
  Argument.withDescription("The mountpoint"),
);

/** Where a mount is. */
export const directory: Argument.Argument<string> = Argument.annotate(mountpoint, Offer, MOUNTS);

export const described = <A>(flag: Flag.Flag<A>, metavar: string, description: string): Flag.Flag<A | undefined> =>
  flag.pipe(
    Flag.withMetavar(metavar),
    Flag.withDescription(description),
    Flag.optional,
    Flag.map(Option.getOrUndefined),
  );

export const valued = (name: string, metavar: string, description: string): Flag.Flag<string | undefined> =>
  described(Flag.String(name), metavar, description);

/** The values are for completion. Whoever uses the flag checks it, as it must for a variable or a test's option. */
export const oneOf = (
  name: string,
  metavar: string,
  values: ReadonlyArray<string>,
  description: string,
): Flag.Flag<string | undefined> => Flag.annotate(valued(name, metavar, description), Offer, { values: () => values });

export const parsed = <A>(name: string, parse: (text: string) => A | undefined, expected: string): Flag.Flag<A> =>
  Flag.String(name).pipe(
    Flag.filterMap(
      (text) => Option.fromUndefinedOr(parse(text)),
      () => expected,
    ),
  );

export const script = (name: string, description: string): Flag.Flag<string> =>
  Flag.String(name).pipe(
    Flag.withMetavar("SCRIPT"),
    Flag.withDescription(description),
    Flag.annotate(Offer, { paths: "files" }),
  );

export const optionalScript = (name: string, description: string): Flag.Flag<string | undefined> =>
  script(name, description).pipe(Flag.optional, Flag.map(Option.getOrUndefined));

export const toggle = (name: string, description: string): Flag.Flag<boolean | undefined> =>
  Flag.Boolean(name).pipe(Flag.withDescription(description), Flag.optional, Flag.map(Option.getOrUndefined));

/** The flags that choose calls. */
export const selection = {
  op: Flag.String("op").pipe(
    Flag.withMetavar("LIST"),
    Flag.withDescription("Only these operations, such as open,read,write,fsync,rename"),
    Flag.annotate(Offer, { values: () => OPS, isList: true }),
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

/** In milliseconds. */
export const timeLimit = (description: string): Flag.Flag<number | undefined> =>
  described(
    parsed("timeout", parseTimeLimit, "seconds, or a time such as 500ms or 2m, of up to a day"),
    "TIME",
    description,
  );
