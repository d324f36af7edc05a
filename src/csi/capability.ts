/** What a request's `volume_capability` asks for, and whether a volume can be that. */
import * as Effect from "effect/Effect";
import { ACCESS_MODES, type Capability } from "./messages.ts";
import { Refusal } from "./refusal.ts";

export interface Access {
  readonly isReadOnly: boolean;
  readonly hasMountFlags: boolean;
}

const ON_ONE_NODE: ReadonlySet<number> = new Set([
  ACCESS_MODES.SINGLE_NODE_WRITER,
  ACCESS_MODES.SINGLE_NODE_READER_ONLY,
  ACCESS_MODES.SINGLE_NODE_SINGLE_WRITER,
  ACCESS_MODES.SINGLE_NODE_MULTI_WRITER,
]);

const missing = (what: string): Refusal => new Refusal({ status: "INVALID_ARGUMENT", message: `${what} is missing` });
const unsupported = (message: string): Refusal => new Refusal({ status: "FAILED_PRECONDITION", message });

export const accessOf = (capability: Capability | null): Effect.Effect<Access, Refusal> => {
  if (capability === null) return missing("volume_capability");
  if (capability.block !== null) return unsupported("a volume is a directory, not a block device");
  if (capability.mount === null) return missing("the access type of volume_capability");
  const mode = capability.accessMode?.mode ?? ACCESS_MODES.UNKNOWN;
  if (mode === ACCESS_MODES.UNKNOWN) return missing("the access mode of volume_capability");
  if (!ON_ONE_NODE.has(mode)) return unsupported("a volume lives on one node, so it needs a SINGLE_NODE access mode");
  return Effect.succeed({
    isReadOnly: mode === ACCESS_MODES.SINGLE_NODE_READER_ONLY,
    hasMountFlags: capability.mount.mountFlags.length > 0,
  });
};
