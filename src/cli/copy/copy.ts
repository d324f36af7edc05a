/**
 * The copy on which `memfsd explore -- COMMAND` works. The *original* is the user's directory. A *survey* measures it, and
 * a temporary daemon takes it as its seed. The script hosts then put that mount over each *view* of the original, which
 * is any path that leads to its files. This process and the daemon go on seeing the real ones.
 *
 * For /srv/project, the daemon mounts /tmp/memfsd-a1b2c3 in this command's namespace. Each host binds that over
 * /srv/project in a namespace of its own. Under `--elsewhere` there is no namespace, and scripts run in /tmp/memfsd-a1b2c3.
 */
import { accessSync, constants } from "node:fs";
import { tmpdir } from "node:os";
import { join, relative } from "node:path";
import { type Launched, launch } from "../../client/launcher.ts";
import type { Plan } from "../../control/exploring.ts";
import { attempt } from "../../support/attempts.ts";
import { usersEnvironment } from "../../support/environment.ts";
import { locateIfPresent } from "../../support/locate.ts";
import { isWithin } from "../../support/mount-table.ts";
import { PlainProblem } from "../../support/plain-problem.ts";
import { encodePath, formatBytes, formatCount } from "../../support/text.ts";
import { showOnTerminal } from "../output.ts";
import type { Place, Scripts } from "../script-subject.ts";
import { type Move, refuseRealLinks, refuseRealPaths } from "./elsewhere.ts";
import { introOf } from "./intro.ts";
import { copyOptions, freeMemory, largestCopy, optionsForRoot } from "./mount-options.ts";
import { enterNamespace, NAMESPACE_VARIABLE, type Namespace } from "./namespace.ts";
import { cannotCopy, findOriginal, isInOriginal, type Original } from "./original.ts";
import { type Amount, survey } from "./survey.ts";

export interface CopyRequest {
  readonly directory: string;
  readonly isElsewhere: boolean;
  readonly kind: Plan["kind"];
  readonly scripts: Scripts;
}

export interface Copy {
  readonly daemon: Launched;
  readonly place: Place;
  readonly intro: ReadonlyArray<string>;
}

const presentDirectory = (): string => {
  const path = locateIfPresent(".")?.path;
  if (path !== undefined && locateIfPresent(path) !== undefined) return path;
  throw new PlainProblem("the present directory has no path by which to enter it again.", "Change to another.");
};

/** Where the mountpoint is made. Not even that may appear among the real files. */
const temporaryFolder = (original: Original): string => {
  const isWritable = (path: string): boolean => attempt(() => accessSync(path, constants.W_OK) ?? true) === true;
  const folders = [tmpdir(), "/tmp", "/dev/shm", "/run"].flatMap((path) => locateIfPresent(path)?.path ?? []);
  const folder = folders.find((path) => !isInOriginal(path, original) && isWritable(path));
  if (folder !== undefined) return folder;
  throw cannotCopy(original.path, "there is no place for a mountpoint", "Set TMPDIR to a directory outside it.");
};

const moveTo = (newRoot: string, original: Original, cwd: string): Move => {
  if (isWithin(cwd, original.path)) return { cwd, newRoot, newCwd: join(newRoot, relative(original.path, cwd)) };
  throw PlainProblem.invalid(
    `--elsewhere must start within ${original.path}: from here, relative paths would lead to the real files.`,
    "Change to that directory first.",
  );
};

const environmentWithout = (...names: ReadonlyArray<string>): ReadonlyArray<string> =>
  usersEnvironment().filter((entry) => !names.some((name) => entry.startsWith(`${name}=`)));

const placeOver = (mountpoint: string, { views }: Original, cwd: string, { privileges }: Namespace): Place => ({
  cwd,
  environment: environmentWithout(NAMESPACE_VARIABLE),
  confinement: { covers: views.map(({ path, part }) => ({ copy: join(mountpoint, part), real: path })), privileges },
});

const placeElsewhere = ({ newCwd }: Move): Place => ({
  cwd: newCwd,
  environment: [...environmentWithout("PWD", "OLDPWD"), `PWD=${encodePath(newCwd)}`],
});

const describeAmount = ({ files, bytes }: Amount): string => `${formatCount(files)} files, ${formatBytes(bytes)}`;

/** Unless it is to be elsewhere, this starts the command again, so nothing that lasts may come before it. */
export const makeCopy = async (request: CopyRequest, signal: AbortSignal): Promise<Copy> => {
  const { directory, isElsewhere, kind, scripts } = request;
  const cwd = presentDirectory();
  const original = findOriginal(directory);
  const namespace = isElsewhere ? undefined : enterNamespace(original.path);
  const folder = temporaryFolder(original);
  // The mountpoint has no name yet, but any name in that folder has the same surroundings.
  const move = isElsewhere ? moveTo(join(folder, crypto.randomUUID()), original, cwd) : undefined;
  if (move !== undefined) refuseRealPaths(scripts, original, move);

  const memory = freeMemory();
  const found = await survey(original.path, largestCopy(memory), (sofar) => {
    signal.throwIfAborted();
    showOnTerminal(`Measuring: ${describeAmount(sofar)}`);
  });
  if (move !== undefined) refuseRealLinks(found, original, move);
  const intro = introOf({ kind, scripts, original, found, namespace });

  const mayMountAsRoot = namespace !== undefined && namespace.privileges === undefined;
  const options = [...copyOptions(original, found, memory), ...(mayMountAsRoot ? optionsForRoot(original, found) : [])];
  const onSeeded = (sofar: Amount): void =>
    showOnTerminal(`Copying: ${describeAmount(sofar)} of ${describeAmount(found)}`);
  const daemon = await launch({ directory: folder, isTemporary: true, options, cwd: "/", onSeeded }, signal);
  const place =
    namespace === undefined
      ? placeElsewhere(moveTo(daemon.path, original, cwd))
      : placeOver(daemon.path, original, cwd, namespace);
  return { daemon, place, intro };
};
