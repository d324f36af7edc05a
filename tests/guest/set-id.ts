/** Kernels differ in when they clear set-id bits, so each result is compared with that of the same kernel's tmpfs. */
import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { constants, mkdtempSync } from "node:fs";
import { create, makeDirectory, makeFile, PAGE, rename, withFile } from "../support/files.ts";
import { filesystems } from "../support/mounts.ts";
import { stat } from "../support/status.ts";
import { asUser, must, sys } from "../support/syscalls.ts";
import { MEMBER, OWNER, ROOT, STRANGER } from "../support/users.ts";

const { O_TRUNC, O_WRONLY } = constants;

const USERS = { root: ROOT, owner: OWNER, member: MEMBER, stranger: STRANGER };
const MODES = ["6777", "4666", "2676", "2666", "6666"];

const onFile = (action) => (path, mode, user) => {
  makeFile(path, "data", { ...OWNER, mode });
  return asUser(user, () => action(path, mode));
};
const inSetGroupIdDirectory = (make) => (path, mode, user) => {
  makeDirectory(`${path}-parent`, { ...OWNER, mode: 0o2777 });
  const result = asUser(user, () => make(`${path}-parent/new`, mode));
  must(rename(`${path}-parent/new`, path));
  return result;
};

const CALLS = {
  write: onFile((path) => withFile(path, O_WRONLY, (file) => file.write("new"))),
  truncate: onFile((path) => sys.truncate(path, 1)),
  O_TRUNC: onFile((path) => withFile(path, O_WRONLY | O_TRUNC)),
  fallocate: onFile((path) => withFile(path, O_WRONLY, (file) => file.allocate(0, PAGE))),
  chown: onFile((path) => sys.chown(path, OWNER.uid, OWNER.gid)),
  chmod: onFile((path, mode) => sys.chmod(path, mode)),
  "a new file": inSetGroupIdDirectory(create.file),
  "a new directory": inSetGroupIdDirectory(create.directory),
};

describe.each(["suid", "nosuid"])("set-id bits under -o %s", (option) => {
  const mounts = {};
  beforeAll(async () => {
    for (const [name, mount] of Object.entries(filesystems))
      mounts[name] = await mount(name === "memfsd" ? option : undefined);
  });
  afterAll(async () => {
    for (const mounted of Object.values(mounts)) await mounted[Symbol.asyncDispose]();
  });

  const resultsOn = ({ path }, call) => {
    const directory = mkdtempSync(`${path}/`);
    must(sys.chmod(directory, 0o777));
    return Object.entries(USERS).flatMap(([name, user]) =>
      MODES.map((mode) => {
        const file = `${directory}/${name}-${mode}`;
        const result = call(file, Number.parseInt(mode, 8), user);
        return `${name} on ${mode}: ${result}, leaving ${stat(file).mode}`;
      }),
    );
  };

  test.each(Object.keys(CALLS))("are as on tmpfs after %s", (name) => {
    // An old tmpfs forgets to clear the bits in fallocate. A new one treats it like truncate.
    const model = name === "fallocate" ? "truncate" : name;
    expect(resultsOn(mounts.memfsd, CALLS[name])).toEqual(resultsOn(mounts.tmpfs, CALLS[model]));
  });
});
