/** Decompresses through a program of the system, as tar does, for the formats that the runtime lacks. */
import { spawn } from "node:child_process";
import { ArchiveError } from "./archive-error.ts";

/** mount(8) starts its helpers without a PATH. */
const DEFAULT_PATH = "/usr/local/bin:/usr/bin:/bin";

const MESSAGE_MAX = 500;

/** Throws after the last chunk if the program has failed, so the output can be trusted only once it has ended. */
export async function* decompressWith(
  program: string,
  format: string,
  input: AsyncIterable<Uint8Array>,
): AsyncGenerator<Uint8Array> {
  const cannotRun = ({ code, message }: NodeJS.ErrnoException): ArchiveError => {
    const reason = code === "ENOENT" ? "is not installed, or not on the PATH" : `cannot be run: ${message}`;
    return new ArchiveError(`it is in ${format} format, and the program ${program} ${reason}`);
  };
  const child = spawn(program, ["-d"], { env: { ...process.env, PATH: process.env.PATH || DEFAULT_PATH } });
  await new Promise((resolve, reject) => child.on("spawn", resolve).on("error", (error) => reject(cannotRun(error))));

  let said = "";
  child.stderr.on("data", (chunk) => {
    said = (said + chunk).slice(0, MESSAGE_MAX);
  });
  const ending = new Promise<string | undefined>((resolve) =>
    child.on("close", (status, signal) => resolve(status === 0 ? undefined : (signal ?? `status ${status}`))),
  );

  let readError: unknown;
  const feed = async (): Promise<void> => {
    for await (const chunk of input) {
      if (await new Promise((resolve) => child.stdin.write(chunk, resolve))) return;
    }
  };
  // A write fails if the program has stopped reading. Its exit status says whether that is a fault.
  child.stdin.on("error", () => {});
  feed()
    .catch((error) => {
      readError = error;
    })
    .finally(() => child.stdin.end());

  try {
    yield* child.stdout;
    const failure = await ending;
    if (readError !== undefined) throw readError;
    if (failure === undefined) return;
    // bzip2 follows its reason with paragraphs of advice.
    const reason = (said.trim().split("\n\n")[0] ?? "").replace(/\s+/g, " ").replace(/\.$/, "");
    throw new ArchiveError(`the program ${program} failed with ${failure}${reason === "" ? "" : `: ${reason}`}`);
  } finally {
    child.kill("SIGKILL");
    child.stdin.destroy();
  }
}
