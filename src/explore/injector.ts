import type * as Effect from "effect/Effect";
import { CHANGING_OPS } from "../control/ops.ts";
import { isPaging, shortened } from "../faults/transfers.ts";
import { type Errno, failure } from "../fs/errno.ts";
import type { Inode } from "../fs/inode.ts";
import type { RequestOf } from "../protocol/operations.ts";
import { type Interception, intercepting } from "../server/calls/intercept.ts";
import type { Interceptor } from "../server/session.ts";
import type { Search } from "./search.ts";

export type Trouble = "EIO" | "ENOSPC" | "short";

/** The calls that are made to fail. The kernel decides how many `stat` and lookup requests a program makes. */
const FALLIBLE: ReadonlySet<string> = new Set([...CHANGING_OPS, "open", "close", "read", "readdir", "readlink"]);

/** The calls that fail on a full disk. */
const NEEDING_ROOM: ReadonlySet<string> = new Set([
  ...["create", "write", "fsync", "close", "fallocate"],
  ...["link", "symlink", "mkdir", "mknod", "setxattr"],
]);

export interface SeenCall {
  readonly op: string;
  readonly path: string;
  /** For a write. */
  readonly length: number;
}

/** Which call fails, counted from 0, and how. One that lasts goes on to later calls of its kind. */
export interface Injection {
  readonly index: number;
  readonly trouble: Trouble;
  readonly lasts: boolean;
}

export const troublesOf = ({ op, length }: SeenCall): ReadonlyArray<Trouble> => [
  "EIO",
  ...(NEEDING_ROOM.has(op) || op === "rename" ? (["ENOSPC"] as const) : []),
  ...(length > 1 ? (["short"] as const) : []),
];

/** Lists the calls of one run, and makes one of them fail. */
export class Injector {
  readonly calls: Array<SeenCall> = [];
  readonly interceptor: Interceptor;
  /** Whether a later call would have failed too if the trouble had lasted. */
  hasLaterVictim = false;
  readonly #search: Search;
  readonly #injection: Injection | undefined;
  /** Only the close of a file that has been written can report a loss. */
  readonly #written = new Set<Inode | undefined>();
  /** Trouble ends with the time limit, since nothing else can stop a synchronous loop of retries in a test. */
  readonly #deadline: number;

  constructor(search: Search, injection?: Injection) {
    this.#search = search;
    this.#injection = injection;
    this.#deadline = performance.now() + 1.1 * search.plan.timeout + 100;
    const interceptor = intercepting(search.session.fs, (interception) => this.#intercept(interception));
    // A mount with faults refuses the first COPY_FILE_RANGE, and the kernel then copies by reads and writes.
    this.interceptor = (inner) => ({ ...interceptor(inner), COPY_FILE_RANGE: inner.COPY_FILE_RANGE });
  }

  #intercept({ call, header, request, proceed }: Interception): Effect.Effect<unknown, Errno> {
    const { op, paths, to } = call;
    const inode = this.#search.session.fs.find(header.nodeid);
    if (op === "write") this.#written.add(inode);
    const isPaged = (op === "read" || op === "write") && isPaging(call, request);
    if (!FALLIBLE.has(op) || isPaged || (op === "close" && !this.#written.delete(inode))) return proceed(request);
    const length = op === "write" ? (request as RequestOf<"WRITE">)[1].length : 0;
    const seen = { op, path: paths[0] ?? "", length };
    const trouble = this.#troubleFor(seen);
    if (trouble === undefined) return proceed(request);
    const half = Math.floor(length / 2);
    const text = trouble === "short" ? `only ${half} of ${length} bytes` : trouble;
    this.#search.recorder?.add({ op, path: seen.path, to, inode, failure: text });
    return trouble === "short" ? shortened(call, half, proceed)(request) : failure(trouble);
  }

  #troubleFor(call: SeenCall): Trouble | undefined {
    if (this.#injection === undefined) return void this.calls.push(call);
    const { index, trouble, lasts } = this.#injection;
    const victim = this.calls[index];
    if (victim === undefined) {
      return this.calls.push(call) > index && troublesOf(call).includes(trouble) ? trouble : undefined;
    }
    const isOfItsKind = call.op === victim.op || (trouble === "ENOSPC" && NEEDING_ROOM.has(call.op));
    const isVictim = isOfItsKind && troublesOf(call).includes(trouble);
    this.hasLaterVictim ||= isVictim;
    return isVictim && lasts && performance.now() < this.#deadline ? trouble : undefined;
  }
}
