/** The manual's shell examples run as typed, by an ordinary user. Those on exploring are in `explore/manual.test.ts`. */
import { expect, test } from "bun:test";
import { blocksOf, CHECKOUT, patternOf, readPage, typeAsUser } from "../support/manual.ts";
import { needs } from "../support/requirements.ts";

const TOOLS = ["root", "fuse", "fusermount3", "setpriv", "node"];

const MOUNT_FUSECTL = "mount -t fusectl none /sys/fs/fuse/connections 2>/dev/null || true";

needs(...TOOLS).describe("the examples in", () => {
  test.each([
    ["archives", "first"],
    ["faults", "cat: mnt/data: Input/output error\n1048576\n3\n4\nreal"],
    ["power-cuts", "crash points"],
    ["snapshots", "first\nclean"],
    ["troubleshooting", "0"],
  ])("%s", async (page, shown) => {
    const script = blocksOf(readPage(`docs/${page}.md`), "sh").join("");
    const result = await typeAsUser(script, MOUNT_FUSECTL);
    expect(result).toEqual({ status: 0, stdout: expect.stringMatching(patternOf(shown)), stderr: "" });
  });
});

const INSTALL_TIMEOUT_MS = 240_000;

const README = readPage("README.md");
const [explore, runTests, ...others] = blocksOf(README, "sh");

/** A clone of the files as they are now. To save downloads it borrows our packages, and npx finds our Bun installed. */
const CLONE = `
  mkdir -p memfsd/node_modules
  git -C ${CHECKOUT} ls-files -z --cached --others --exclude-standard |
    tar -C ${CHECKOUT} --null --ignore-failed-read -T - -c | tar -C memfsd -x
  chown -R 1000:1000 memfsd
  mount --bind -o ro ${CHECKOUT}/node_modules memfsd/node_modules
  touch "$WORK/bin/bun" && mount --bind ${process.execPath} "$WORK/bin/bun"
  ln -s ${Bun.which("npm")} ${Bun.which("npx")} "$WORK/bin"
  rm "$WORK/bin/memfsd"
  export npm_config_prefix=$WORK npm_config_omit=optional npm_config_update_notifier=false npm_config_audit=false
  cd memfsd`;

needs(...TOOLS, "git", "npm", "npx").describe("in a fresh clone, the README's", () => {
  test("first command shows its finding, and changes no file", async () => {
    const { stdout } = await typeAsUser(
      `cp package.json ~/before; set +e\n${explore}echo "status $?"; cmp package.json ~/before && echo unchanged`,
      CLONE,
    );
    expect(stdout).toMatch(patternOf(`${blocksOf(README, "text")[0]}status 1\nunchanged`));
  });

  test(
    "other commands test, install and mount",
    async () => {
      // Not all tests, which would include this one.
      const result = await typeAsUser(`${runTests.trim()} unit/inode\n${others.join("")}`, CLONE, {
        timeout: INSTALL_TIMEOUT_MS,
      });
      const shown = patternOf(" passed, 0 failed\nadded … packages\n512 MiB\n2.0G");
      expect(result).toEqual({ status: 0, stdout: expect.stringMatching(shown), stderr: "" });
    },
    INSTALL_TIMEOUT_MS,
  );
});

needs(...TOOLS, "git", "npm", "npx").test(
  "in a fresh clone, the commands for installing work",
  async () => {
    const [commands] = blocksOf(readPage("docs/installing.md"), "sh");
    const result = await typeAsUser(commands, CLONE, { timeout: INSTALL_TIMEOUT_MS });
    expect(result).toEqual({ status: 0, stdout: expect.stringContaining("mounted, wrote and read"), stderr: "" });
  },
  INSTALL_TIMEOUT_MS,
);

test("CI runs the tests by the README's command", () => {
  expect(readPage(".ci/run")).toContain(` ${runTests}`);
});
