/** Parameters for fast-check: seeded and quick, unless FUZZ_RUNS and FUZZ_SEED ask for a longer search. */
export const fuzzing = (quickRuns) => ({
  numRuns: Number(process.env.FUZZ_RUNS ?? quickRuns),
  seed: Number(process.env.FUZZ_SEED ?? 1),
});

/** For `test`, in milliseconds. */
fuzzing.timeout = process.env.FUZZ_RUNS === undefined ? 60_000 : 2 ** 31 - 1;
