/** The entry point of a thread that reads other processes' files in /proc. The kernel may keep it waiting. */
import { basename } from "node:path";
import { workerData } from "node:worker_threads";
import { O_RDONLY } from "../../../ffi/constants.ts";
import { close, open, pread } from "../../../ffi/io.ts";
import { readIfPresent, readLinkIfPresent } from "../../support/proc.ts";
import { IDLE, type Query, type ReaderParts, STATE_SLOT, THREAD_ID_SLOT } from "./messages.ts";

const PATH_MAX = 4096;

/** Every size of page is a multiple of this. */
const SMALLEST_PAGE = 4096n;

/** Reads no page beyond the one in which the string ends, since each may have to be fetched from a file. */
const stringAt = (memory: number, address: bigint): string | undefined => {
  const bytes = Buffer.alloc(PATH_MAX);
  const inFirstPage = Number(SMALLEST_PAGE - (address % SMALLEST_PAGE));
  if (pread(memory, bytes.subarray(0, inFirstPage), address) <= 0) return undefined;
  if (bytes.indexOf(0) === inFirstPage) pread(memory, bytes.subarray(inFirstPage), address + BigInt(inFirstPage));
  return bytes.toString("latin1", 0, bytes.indexOf(0));
};

const answer = (query: Query): string | undefined => {
  if (query.kind !== "string") return query.kind === "file" ? readIfPresent(query.path) : readLinkIfPresent(query.path);
  const memory = open(query.path, O_RDONLY);
  if (memory < 0) return undefined;
  const text = stringAt(memory, query.address);
  close(memory);
  return text;
};

const { port, shared } = workerData as ReaderParts;

const becomeIdle = (): void => {
  Atomics.store(shared, STATE_SLOT, IDLE);
  Atomics.notify(shared, STATE_SLOT);
};

port.on("message", (query: Query) => {
  port.postMessage(answer(query));
  becomeIdle();
});
Atomics.store(shared, THREAD_ID_SLOT, Number(basename(readLinkIfPresent("/proc/thread-self") ?? "")));
becomeIdle();
