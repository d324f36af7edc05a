/** Numbers from 0 up to 1 that a seed repeats, on every machine and in every release. */
export const seededRandom = (seed: number): (() => number) => {
  let count = 0;
  return () => Bun.hash.xxHash32(`${seed}:${count++}`) / 2 ** 32;
};
