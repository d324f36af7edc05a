/**
 * Calls `expire` after `timeout` milliseconds and as many more as `extraTime` gives, which may grow meanwhile. Returns
 * the function that cancels it.
 */
export const setDeadline = (timeout: number, extraTime: () => Promise<number>, expire: () => void): (() => void) => {
  const due = performance.now() + timeout;
  let isCancelled = false;
  const look = async (): Promise<void> => {
    const extra = await extraTime().catch(() => 0);
    if (isCancelled) return;
    const left = due + extra - performance.now();
    if (left > 0) timer = setTimeout(look, left);
    else expire();
  };
  let timer = setTimeout(look, timeout);
  return () => {
    isCancelled = true;
    clearTimeout(timer);
  };
};
