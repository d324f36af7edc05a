/** Calls that may fail or take too long, for code that does not load Effect. */

/** The result of a call, or undefined if it throws. */
export const attempt = <A>(call: () => A): A | undefined => {
  try {
    return call();
  } catch {
    return undefined;
  }
};

export const ignore = (): undefined => undefined;

/** Repeats `look` until it gives a value. Undefined if even a try that begins after `timeoutMs` gives none. */
export const poll = async <A>(
  { intervalMs, timeoutMs }: { readonly intervalMs: number; readonly timeoutMs: number },
  look: (isFirst: boolean) => Promise<A | undefined>,
): Promise<A | undefined> => {
  const deadline = performance.now() + timeoutMs;
  for (let isFirst = true; ; isFirst = false) {
    const isLast = performance.now() > deadline;
    const found = await look(isFirst);
    if (found !== undefined || isLast) return found;
    await new Promise((resolve) => setTimeout(resolve, intervalMs));
  }
};

/** Settles as `work` does, or as `late` does once the time is up. The work itself goes on. */
export const within = <A>(milliseconds: number, work: Promise<A>, late: () => A): Promise<A> => {
  let timer: NodeJS.Timeout;
  const timeout = new Promise((resolve) => {
    timer = setTimeout(resolve, milliseconds);
  });
  return Promise.race([work, timeout.then(late)]).finally(() => clearTimeout(timer));
};
