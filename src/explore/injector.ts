import * as Effect from "effect/Effect";
import { CHANGING_OPS } from "../control/ops.ts";
import { isPaging, shortened } from "../faults/transfers.ts";
import { type Errno, failure } from "../fs/errno.ts";
import type { Inode } from "../fs/inode.ts";
import type { RequestOf } from "../protocol/operations.ts";
import { type Interception, intercepting } from "../server/calls/intercept.ts";
import type { Interceptor } from "../server/session.ts";
import type { Failure } from "./record/record.ts";
import type { Search } from "./search.ts";

/** What is done to a call. */
export type Trouble = "EIO" | "ENOSPC" | "short";

/** The calls that are made to fail. The kernel decides how many `stat` and lookup requests a program makes. */
const FALLIBLE: ReadonlySet<string> = new Set([...CHANGING_OPS, "open", "close", "read", "readdir", "readlink"]);

/** The calls that fail on a full disk. */
const NEEDING_ROOM: ReadonlySet<string> = new Set([
  "create",
  "write",
  "fsync",
  "close",
  "fallocate",
  "link",
  "symlink",
  "mkdir",
  "mknod",
  "setxattr",
]);

export interface FallibleCall {
  readonly op: string;
  readonly path: string;
  /** For a write. */
  readonly length: number;
}

/** Which call fails, counted from 0, and how. A trouble that lasts goes on to later calls of its kind. */
export interface Injection {
  readonly index: number;
  readonly trouble: Trouble;
  readonly lasts: boolean;
}

export const troublesOf = ({ op, length }: FallibleCall): ReadonlyArray<Trouble> => {
  const troubles: Array<Trouble> = ["EIO"];
  if (NEEDING_ROOM.has(op) || op === "rename") troubles.push("ENOSPC");
  if (length > 1) troubles.push("short");
  return troubles;
};

/** Lists the calls of one run that could fail, and makes one of them fail. */
export class Injector {
  readonly interceptor: Interceptor;
  readonly #search: Search;
  readonly #injection: Injection | undefined;
  readonly #calls: Array<FallibleCall> = [];
  /** Only the close of a file that has been written can report a loss. */
  readonly #written = new Set<Inode | undefined>();
  /** Trouble ends with the time limit, since nothing else can stop a synchronous loop of retries in a test. */
  readonly #deadline: number;
  #hasLaterVictim = false;

  /** Without an injection it only lists. */
  constructor(search: Search, injection?: Injection) {
    this.#search = search;
    this.#injection = injection;
    this.#deadline = performance.now() + 1.1 * search.plan.timeout + 100;
    const intercept = intercepting(search.fs, (interception) => this.#intercept(interception));
    // A mount with faults refuses the first COPY_FILE_RANGE, and the kernel then copies by reads and writes.
    this.interceptor = (inner) => ({ ...intercept(inner), COPY_FILE_RANGE: inner.COPY_FILE_RANGE });
  }

  /** The calls up to and including the one that was made to fail. */
  get calls(): ReadonlyArray<FallibleCall> {
    return this.#calls;
  }

  /** Whether a later call would have failed too if the trouble had lasted. */
  get hasLaterVictim(): boolean {
    return this.#hasLaterVictim;
  }

  #intercept({ call, header, request, proceed }: Interception): Effect.Effect<unknown, Errno> {
    const { op, paths, to } = call;
    const inode = this.#search.fs.find(header.nodeid);
    if (op === "write") this.#written.add(inode);
    const isPaged = (op === "read" || op === "write") && isPaging(call, request);
    const isHarmlessClose = op === "close" && !this.#written.has(inode);
    if (op === "close") this.#written.delete(inode);
    if (!FALLIBLE.has(op) || isPaged || isHarmlessClose) return proceed(request);

    const path = paths[0] ?? "";
    const length = op === "write" ? (request as RequestOf<"WRITE">)[1].length : 0;
    const trouble = this.#troubleFor({ op, path, length });
    if (trouble === undefined) return proceed(request);
    const half = Math.floor(length / 2);
    const how: Failure =
      trouble === "short" ? { kind: "short", written: half, wanted: length } : { kind: "errno", errno: trouble };
    const { recording } = this.#search.runner;
    const fail = (): Effect.Effect<unknown, Errno> => {
      recording?.addFailure(header.pid, { op, path, to, inode, failure: how });
      return trouble === "short" ? shortened(call, half, proceed)(request) : failure(trouble);
    };
    return Effect.flatMap(recording?.programs.of(header.pid) ?? Effect.undefined, fail);
  }

  #troubleFor(call: FallibleCall): Trouble | undefined {
    const victim = this.#injection && this.#calls[this.#injection.index];
    if (victim === undefined) this.#calls.push(call);
    if (this.#injection === undefined) return undefined;
    const { index, trouble, lasts } = this.#injection;
    if (!troublesOf(call).includes(trouble)) return undefined;
    if (victim === undefined) return this.#calls.length === index + 1 ? trouble : undefined;

    const isOfItsKind = call.op === victim.op || (trouble === "ENOSPC" && NEEDING_ROOM.has(call.op));
    this.#hasLaterVictim ||= isOfItsKind;
    return isOfItsKind && lasts && performance.now() < this.#deadline ? trouble : undefined;
  }
}
