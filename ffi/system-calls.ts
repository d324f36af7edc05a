/** System calls for which some C libraries have no function, or none that takes all the arguments that we pass. */
import { bind } from "./library.ts";

const X64 = { msync: 26, sync: 162, syncfs: 306, seccomp: 317, pidfd_open: 434 };
const ARM64 = { msync: 227, sync: 81, syncfs: 267, seccomp: 277, pidfd_open: 434 };

export const CALL_NUMBERS: Readonly<typeof X64> = process.arch === "arm64" ? ARM64 : X64;

export const calls = bind({ syscall: { args: ["i64", "i64", "i64", "i64"], returns: "i64" } });
