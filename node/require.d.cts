/** The types for `require`. TypeScript lets a CommonJS file take only types from an ES module, so the functions are declared again. */
import type * as api from "../src/fixture/api.js" with { "resolution-mode": "import" };

export type * from "../src/fixture/api.js" with { "resolution-mode": "import" };

export const mount: typeof api.mount;
export const attach: typeof api.attach;
export const canMount: typeof api.canMount;
