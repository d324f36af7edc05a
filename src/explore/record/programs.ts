import * as Effect from "effect/Effect";
import { readCommandLine, readProcFile } from "../../server/proc-reader/readers.ts";
import type { Session } from "../../server/session.ts";
import { fieldOf } from "../../support/proc.ts";
import type { Program } from "./record.ts";

const LONGEST_COMMAND = 200;

/** No `exec` fits between two calls that are closer than this. */
const SHORTEST_EXEC_MS = 0.25;

/** The approximate heap size of what is kept for a thread, apart from its command line. */
const PROGRAM_BYTES = 256;

interface Seen {
  readonly program: Program;
  /** The name of its executable, which an `exec` changes. */
  readonly name: string | undefined;
  lastCallAt: number;
}

const commandOf = (commandLine: string): string => {
  const command = commandLine.replace(/\0+$/, "").replaceAll("\0", " ");
  return command.length > LONGEST_COMMAND ? `${command.slice(0, LONGEST_COMMAND)}…` : command;
};

/** Who makes the calls of a run. A program is looked up while its call waits, since it may have gone a moment later. */
export class Programs {
  readonly #session: Session;
  readonly #charge: (bytes: number) => void;
  readonly #byThread = new Map<number, Seen>();

  constructor(session: Session, charge: (bytes: number) => void) {
    this.#session = session;
    this.#charge = charge;
  }

  /** What a thread was running when it was last looked up. */
  lastOf(thread: number): Program | undefined {
    return this.#byThread.get(thread)?.program;
  }

  /** Looks a thread up. Other requests may be served meanwhile. */
  of(thread: number): Effect.Effect<Program | undefined> {
    if (thread === 0) return Effect.undefined;
    const seen = this.#byThread.get(thread);
    const isSame =
      seen && (performance.now() - seen.lastCallAt < SHORTEST_EXEC_MS || this.#nameOf(thread) === seen.name);
    if (!isSame) return this.#lookUp(thread);
    seen.lastCallAt = performance.now();
    return Effect.succeed(seen.program);
  }

  #nameOf(thread: number): string | undefined {
    return readProcFile(thread, "comm")?.trimEnd();
  }

  #lookUp(thread: number): Effect.Effect<Program> {
    const name = this.#nameOf(thread);
    const status = readProcFile(thread, "status");
    return Effect.map(this.#session.awaitReader(readCommandLine(thread)), (commandLine) => {
      const program = {
        pid: Number(fieldOf(status, "Tgid") ?? 0),
        command: commandOf(commandLine || (name ?? "")),
        isUnfiltered: fieldOf(status, "Seccomp") === "0",
      };
      this.#byThread.set(thread, { program, name, lastCallAt: performance.now() });
      this.#charge(PROGRAM_BYTES + 2 * program.command.length);
      return program;
    });
  }
}
