import { Argument } from "effect/cli";

export const directory: Argument.Argument<string> = Argument.String("DIR").pipe(
  Argument.withDescription("The mountpoint"),
);
