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

export const sleep = (milliseconds: number): Promise<void> =>
  new Promise((resolve) => setTimeout(resolve, milliseconds));

/** Settles as `work` does, or as `late` does once the time is up. The work itself goes on. */
export const within = <A>(milliseconds: number, work: Promise<A>, late: () => A): Promise<A> => {
  let timer: NodeJS.Timeout;
  const timeout = new Promise((resolve) => {
    timer = setTimeout(resolve, milliseconds);
  });
  return Promise.race([work, timeout.then(late)]).finally(() => clearTimeout(timer));
};
