/** Reading the manual's pages, and running their shell examples. */
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { inUserSandbox } from "./cli.ts";

export const CHECKOUT = join(import.meta.dir, "../..");

export const PAGES = [
  "README.md",
  ...readdirSync(join(CHECKOUT, "docs")).flatMap((name) => (name.endsWith(".md") ? `docs/${name}` : [])),
];

export const readPage = (page) => readFileSync(join(CHECKOUT, page), "utf8");

/** The text of each code block in that language. */
export const blocksOf = (text, language) =>
  [...text.matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\`$`, "gms"))].map(([, block]) => block);

/** The lines that are shown must come in that order. `…` stands for any text, and a run of spaces for any other. */
export const patternOf = (shown) => {
  const lines = shown.split("\n").filter((line) => !["", "…"].includes(line.trim()));
  const patterns = lines.map((line) => line.split("…").map(RegExp.escape).join(".*"));
  return new RegExp(patterns.map((pattern) => pattern.replace(/(\\x20)+/g, " +")).join("[^]*"));
};

/**
 * Types a script into an ordinary user's bash, in their empty home directory, with `memfsd` and `node` in PATH. It stops
 * at the first failure. `prepare` runs as root beforehand, in that directory. `stdout` has the script's stderr too.
 */
export const typeAsUser = (script, prepare = "", options = {}) =>
  inUserSandbox(
    `
    mount -o remount,size=1G "$WORK"
    mount -o remount,size=64M /dev/shm
    mkdir bin && ln -s "$MEMFSD" bin/memfsd
    touch bin/node && mount --bind ${Bun.which("node")} bin/node
    # PostgreSQL wants its user to have a name.
    echo user:x:1000:1000::/:/bin/sh | cat - /etc/passwd > passwd && mount --bind passwd /etc/passwd
    cat > example <<'END OF EXAMPLE'\n${script}\nEND OF EXAMPLE
    # npx, if it has started the tests, passes on root's settings.
    unset "\${!npm_@}"
    cd mnt
    ${prepare}
    # An example that fails may leave its mount.
    trap 'umount --lazy mnt 2>/dev/null || true' EXIT
    user env HOME="$WORK/mnt" PATH="$WORK/bin:/usr/bin:/bin" LC_ALL=C.UTF-8 bash -e "$WORK/example" 2>&1`,
    options,
  );
