/**
 * The serving thread's module. In the compiled binary every `import.meta.url` is that of `main.ts`,
 * so this file must stay beside that one.
 */
export const SERVING_THREAD: URL = new URL("./server/thread.ts", import.meta.url);
