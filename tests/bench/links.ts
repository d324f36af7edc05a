/** Whether a call costs more for each hard link that its file has, while a rule looks at every call. */
import { linkSync, writeFileSync } from "node:fs";
import { startMemfsd } from "../long/daemons.ts";
import { run } from "../support/commands.ts";
import { timed } from "./client.ts";
import { figure, table } from "./report.ts";

const LINKS = 10_000;

/** The rule never fires, so no link's path settles the question. */
const RULES = {
  "no rule": undefined,
  "a rule with a glob": ["--op", "link", "--path", "other/**"],
};

const secondsToLink = async (binary, rule) => {
  await using daemon = await startMemfsd(["--size", "64M", "--inodes", "1m", "--faults"], binary);
  if (rule !== undefined) run([binary, "fault", "add", daemon.path, ...rule, "--errno", "EIO"]);
  writeFileSync(`${daemon.path}/file`, "");
  return timed(() => {
    for (let index = 0; index < LINKS; index++) linkSync(`${daemon.path}/file`, `${daemon.path}/${index}`);
  });
};

export const links = async (builds) => {
  const rows = [];
  for (const [name, rule] of Object.entries(RULES)) {
    const row = [name];
    for (const { binary } of builds) row.push(figure(await secondsToLink(binary, rule)));
    rows.push(row);
  }
  return table([`seconds for ${figure(LINKS)} hard links`, ...builds.map(({ name }) => name)], rows);
};
