/** The arguments and kinds of flag that several commands take. */
import { Argument, Flag } from "effect/cli";
import * as Option from "effect/Option";

export const argument = (name: string, description: string): Argument.Argument<string> =>
  Argument.String(name).pipe(Argument.withDescription(description));

export const optionalArgument = (name: string, description: string): Argument.Argument<string | undefined> =>
  argument(name, description).pipe(Argument.optional, Argument.map(Option.getOrUndefined));

export const directory: Argument.Argument<string> = argument("DIR", "The mountpoint");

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
