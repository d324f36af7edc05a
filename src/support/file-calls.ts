/** Calls of `node:fs` that do not block, for code that the command and the fixture share. */
import fs from "node:fs";

/** A result may come from another thread, so it has no methods. */
interface FileCalls {
  access(path: Uint8Array): undefined;
  close(fd: number): undefined;
  fchmod(fd: number, mode: number): undefined;
  fchown(fd: number, uid: number, gid: number): undefined;
  fsync(fd: number): undefined;
  mkdir(path: string, options: { recursive: true }): unknown;
  open(path: string, flags: string | number, mode?: number): number;
  rename(from: string, to: string): undefined;
  stat(path: string): Pick<fs.Stats, "mode" | "uid" | "gid">;
  statfs(path: string): Pick<fs.StatsFs, "bsize">;
  unlink(path: string): undefined;
  writeFile(fd: number, bytes: Uint8Array): undefined;
}

/** Makes one call after another. A descriptor is good only for the `FileCall` that has opened it. */
export type FileCall = <Name extends keyof FileCalls>(
  name: Name,
  ...args: Parameters<FileCalls[Name]>
) => Promise<ReturnType<FileCalls[Name]>>;

export type WithFileCalls = <A>(use: (call: FileCall) => Promise<A>) => Promise<A>;

const inThreadPool: FileCall = (name, ...args) =>
  new Promise((resolve, reject) => {
    const settle = (error: Error | null, value: never): void => (error ? reject(error) : resolve(value));
    Reflect.apply(fs[name], fs, [...args, settle]);
  });

let provide: WithFileCalls = (use) => use(inThreadPool);

/** For the fixture. The runtime's pool is the test's too, and calls that a fault rule holds can fill it. */
export const replaceThreadPool = (replacement: WithFileCalls): void => {
  provide = replacement;
};

/** A thread may have to start first, so a time limit belongs inside `use`. */
export const withFileCalls: WithFileCalls = (use) => provide(use);
