import * as Effect from "effect/Effect";
import { type ErrnoName, errnos } from "../../ffi/errno.ts";

/**
 * A failure that the calling program sees as `errno`. It is an expected result, not a bug, so it has no stack trace.
 */
export interface Errno<Name extends ErrnoName = ErrnoName> {
  readonly _tag: Name;
  readonly errno: number;
}

/** An effect that fails with one errno. Failures are frequent, so those below are allocated once and shared. */
export type Failure<Name extends ErrnoName> = Effect.Effect<never, Errno<Name>>;

export const failure = <Name extends ErrnoName>(name: Name): Failure<Name> =>
  Effect.fail({ _tag: name, errno: errnos[name] });

export const E2BIG: Failure<"E2BIG"> = failure("E2BIG");
export const EDQUOT: Failure<"EDQUOT"> = failure("EDQUOT");
export const EEXIST: Failure<"EEXIST"> = failure("EEXIST");
export const EFBIG: Failure<"EFBIG"> = failure("EFBIG");
export const EINTR: Failure<"EINTR"> = failure("EINTR");
export const EINVAL: Failure<"EINVAL"> = failure("EINVAL");
export const EIO: Failure<"EIO"> = failure("EIO");
export const EISDIR: Failure<"EISDIR"> = failure("EISDIR");
export const ENAMETOOLONG: Failure<"ENAMETOOLONG"> = failure("ENAMETOOLONG");
export const ENODATA: Failure<"ENODATA"> = failure("ENODATA");
export const ENOENT: Failure<"ENOENT"> = failure("ENOENT");
export const ENOSPC: Failure<"ENOSPC"> = failure("ENOSPC");
export const ENOSYS: Failure<"ENOSYS"> = failure("ENOSYS");
export const ENOTDIR: Failure<"ENOTDIR"> = failure("ENOTDIR");
export const ENOTEMPTY: Failure<"ENOTEMPTY"> = failure("ENOTEMPTY");
export const ENOTTY: Failure<"ENOTTY"> = failure("ENOTTY");
export const ENXIO: Failure<"ENXIO"> = failure("ENXIO");
export const EOPNOTSUPP: Failure<"EOPNOTSUPP"> = failure("EOPNOTSUPP");
export const EPERM: Failure<"EPERM"> = failure("EPERM");
export const EPROTO: Failure<"EPROTO"> = failure("EPROTO");
export const ERANGE: Failure<"ERANGE"> = failure("ERANGE");
export const ESTALE: Failure<"ESTALE"> = failure("ESTALE");
