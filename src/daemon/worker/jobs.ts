/**
 * What the main thread and the serving thread say to each other. The first message is the parts of the doorbell.
 * Every later one is an order, and gets exactly one result.
 */

import type { CommandName } from "../../control/schema.ts";
import type { Settings } from "../../settings/settings.ts";
import type { ProblemText } from "../../support/plain-problem.ts";

export type { Ending } from "../../server/device.ts";

export const NOT_SERVED: ProblemText = { code: "MEMFSD_NOT_MOUNTED", message: "the mount is not being served." };

export type Job =
  | { readonly kind: "create"; readonly settings: Settings }
  /** Done when INIT has been answered. */
  | { readonly kind: "serve"; readonly fd: number; readonly deviceNumber: string | undefined }
  /** Done when the connection has ended. */
  | { readonly kind: "end" }
  /** Done when no notification is on its way. */
  | { readonly kind: "wind down" }
  /** Follows "wind down" and the unmount. Its value is whether the thread has freed the mount, and can serve another. */
  | { readonly kind: "retire" }
  | { readonly kind: "command"; readonly name: CommandName; readonly request: unknown };

export interface Order {
  readonly id: number;
  readonly job: Job;
}

export interface JobResult {
  readonly id: number;
  readonly value?: unknown;
  readonly problem?: ProblemText;
}
