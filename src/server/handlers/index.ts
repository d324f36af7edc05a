import type { Handlers } from "../pipeline.ts";
import type { Session } from "../session.ts";
import { attributeHandlers } from "./attributes.ts";
import { connectionHandlers } from "./connection.ts";
import { contentHandlers } from "./contents.ts";
import { ioctlHandlers } from "./ioctls.ts";
import { listingHandlers } from "./listings.ts";
import { nameHandlers } from "./names.ts";
import { xattrHandlers } from "./xattrs.ts";

/** A handler for every operation: the type makes sure that none is missing. */
export const makeHandlers = (session: Session): Handlers => ({
  ...connectionHandlers(session),
  ...nameHandlers(session),
  ...listingHandlers(session),
  ...attributeHandlers(session),
  ...contentHandlers(session),
  ...xattrHandlers(session),
  ...ioctlHandlers(session),
});
