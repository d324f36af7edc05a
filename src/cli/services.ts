/**
 * The services that Effect's parser of command lines asks for. It needs them only for prompts and for checking paths,
 * and memfsd wants neither. `@effect/platform-bun` has real ones, but depends on a package that refuses Node 20.
 */

import type { Command } from "effect/cli";
import * as Effect from "effect/Effect";
import * as FileSystem from "effect/FileSystem";
import * as Layer from "effect/Layer";
import * as Path from "effect/Path";
import { ChildProcessSpawner } from "effect/process/ChildProcessSpawner";
import { Stdio } from "effect/Stdio";
import { Terminal } from "effect/Terminal";

export const parserServices: Layer.Layer<Command.Environment> = Layer.mergeAll(
  // Paths are declared as such for the shell's completion. The parser must not resolve or look at one, which could hang.
  FileSystem.layerNoop({ exists: () => Effect.succeed(false) }),
  Layer.effect(
    Path.Path,
    Path.Path.useSync((path) => ({ ...path, isAbsolute: () => true })),
  ).pipe(Layer.provide(Path.layer)),
  Layer.mock(ChildProcessSpawner, {}),
  Layer.mock(Stdio, {} as Stdio),
  Layer.mock(Terminal, {} as Terminal),
);
