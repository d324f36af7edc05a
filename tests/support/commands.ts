import { which } from "./requirements.ts";

/** Runs a program to its end and returns what it printed. A failure throws, with the program's complaint. */
export const run = ([program, ...args], options = {}) => {
  const { success, stdout, stderr } = Bun.spawnSync([which(program) ?? program, ...args], options);
  if (!success) throw new Error(`${program} ${args.join(" ")} failed: ${stderr}${stdout}`);
  return stdout.toString().trim();
};

/** The command that runs `command` as another user. */
export const commandAs = ({ uid, gid }, command) => [
  "setpriv",
  `--reuid=${uid}`,
  `--regid=${gid}`,
  "--clear-groups",
  ...command,
];
