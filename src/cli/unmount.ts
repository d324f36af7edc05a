import { Command } from "effect/cli";
import * as Effect from "effect/Effect";
import { findMount, unmount } from "../mount/unmount.ts";
import { directory } from "./directory.ts";

export const unmountCommand = Command.make("unmount", { directory }, (input) =>
  Effect.flatMap(findMount(input.directory, "unmount"), (mount) => unmount(mount, false)),
).pipe(
  Command.withDescription("Unmount DIR, which ends its daemon and discards its contents"),
  Command.withExamples([{ command: "memfsd unmount /scratch" }]),
);
