/**
 * A *script host* is a helper process that runs one script at a time for a command. All that a script starts stays its
 * descendant, so it can find and kill the *leftovers*, also when the command has been killed. A host that *watches* has a
 * seccomp filter, which its scripts inherit.
 *
 * The two talk in lines of JSON. For `sync && echo saved`, the command sends "run". The host sends "started", then "call"
 * when `sync` stops in the filter, and gets "continue" once the daemon knows. Then it sends "output", and at last "ended".
 */
import type { StoppedCall } from "../../../ffi/seccomp.ts";
import type { RunResult } from "../../control/exploring.ts";

/** The host's end of a second socket, which carries only descriptors. */
export const DESCRIPTORS_FD = 4;

/** A part of a copy, and the path that it is to hide. */
export interface Cover {
  readonly copy: string;
  readonly real: string;
}

/** Sets of capabilities, as hexadecimal masks. */
export interface Privileges {
  readonly bounding: string;
  readonly permitted: string;
}

/** What a host does to itself before it runs anything on a copy. It is the host's last argument, as JSON. */
export interface Confinement {
  readonly covers: ReadonlyArray<Cover>;
  /** Set if the host has more than these, which its scripts must not get. */
  readonly privileges: Privileges | undefined;
}

export interface RunRequest {
  readonly kind: "run";
  /** These and the `NAME=value` entries are latin1 strings: each character holds one raw byte. */
  readonly args: ReadonlyArray<string>;
  /** Left out if it is that of the last request. */
  readonly environment: ReadonlyArray<string> | undefined;
  readonly cwd: string;
  /** Whether a descriptor has been sent for each, in this order. */
  readonly hasStdin: boolean;
  readonly hasStdout: boolean;
}

/** A descriptor has been sent, which the host is to keep open until it ends, after its scripts. */
interface Hold {
  readonly kind: "hold";
}

export type ToHost = RunRequest | Hold | { readonly kind: "continue"; readonly id: string } | { readonly kind: "stop" };

/** The first message. */
export interface Ready {
  readonly kind: "ready";
  readonly watching: RunResult["watching"];
}

/** Its 64-bit numbers are in decimal. */
export interface WatchedCall extends Pick<StoppedCall, "thread" | "name"> {
  readonly kind: "call";
  readonly id: string;
  readonly args: ReadonlyArray<string>;
}

export interface Output {
  readonly kind: "output";
  readonly stream: "stdout" | "stderr";
  readonly base64: string;
}

/** The command lines of leftovers. */
export interface Leftovers {
  readonly killed: ReadonlyArray<string>;
  /** Those that could not be killed. */
  readonly survivors: ReadonlyArray<string>;
}

export interface Ended extends Leftovers {
  readonly kind: "ended";
  /** Undefined if the script was stopped. */
  readonly status: number | undefined;
}

/** The host's last message, if it cannot keep scripts from the real files. */
interface Unsafe {
  readonly kind: "unsafe";
  readonly reason: string;
}

export type FromHost =
  | Ready
  | Unsafe
  | { readonly kind: "started"; readonly group: number }
  | WatchedCall
  | Output
  | Ended
  | { readonly kind: "not started"; readonly errno: number };
