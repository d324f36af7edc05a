/** Reads and writes that come out short or corrupted. */
import * as Effect from "effect/Effect";
import { check } from "../../ffi/errno.ts";
import { pread } from "../../ffi/io.ts";
import type { Data, RequestOf } from "../protocol/operations.ts";
import type { Call } from "../server/calls/describe.ts";
import type { Proceed } from "../server/calls/intercept.ts";
import type { Rule } from "./rule.ts";

/** Whether the kernel is filling or writing back the page of a mapping. It would take a short count for the file's end. */
export const isPaging = ({ op }: Call, request: unknown): boolean =>
  op === "read"
    ? !(request as RequestOf<"READ">).read_flags.lockowner
    : (request as RequestOf<"WRITE">)[0].write_flags.cache === true;

export const shortened = ({ op }: Call, most: number, proceed: Proceed): Proceed =>
  op === "read"
    ? (request) =>
        proceed({ ...(request as RequestOf<"READ">), size: Math.min((request as RequestOf<"READ">).size, most) })
    : (request) => {
        const [fields, bytes] = request as RequestOf<"WRITE">;
        return proceed([fields, bytes.subarray(0, most)]);
      };

/** Inverts one byte. A read leaves the file whole; a write stores the damage. */
export const corrupted = ({ op }: Call, { random }: Rule, proceed: Proceed): Proceed => {
  const damage = (bytes: Uint8Array): void => {
    if (bytes.length > 0) (bytes[Math.floor(random() * bytes.length)] as number) ^= 0xff;
  };
  const damaged = (data: Data): Data => ({
    length: data.length,
    fill(into) {
      if ("fill" in data) data.fill(into);
      else check("pread", pread(data.fd, into, data.offset));
      damage(into);
    },
  });
  return (request) => {
    if (op === "read") return Effect.map(proceed(request), (data) => damaged(data as Data));
    damage((request as RequestOf<"WRITE">)[1]);
    return proceed(request);
  };
};
