/**
 * The files of stand-ins for the Dockerfile's base images. They are copied from this machine, which takes seconds
 * where debootstrap takes a minute, and lets apt and Bun reach their registries in the image as they do outside it.
 */
import { copyFileSync, lstatSync, mkdirSync, readdirSync, readFileSync, realpathSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { run } from "./commands.ts";

const FIELDS = ["db:Status-Status", "binary:Package", "Package", "Provides", "Essential", "Pre-Depends", "Depends"];

/** `a (>= 1) | b:any, c` is `[["a", "b"], ["c"]]`. */
const parseRelations = (...fields) =>
  fields
    .flatMap((field) => field.split(",").filter(Boolean))
    .map((relation) => relation.split("|").map((choice) => /[^\s:]+/.exec(choice)[0]));

/** apt, the essential packages, and what they depend on. */
const basePackages = () => {
  const installed = run(["dpkg-query", "--show", `--showformat=${FIELDS.map((field) => `\${${field}}`).join(";")}\n`])
    .split("\n")
    .map((line) => line.split(";"))
    .filter(([status]) => status === "installed")
    .map(([, id, name, provides, essential, ...depends]) => ({
      id,
      name,
      provides: parseRelations(provides).flat(),
      isSeed: essential === "yes" || name === "apt",
      depends: parseRelations(...depends),
    }));
  const chosen = new Set(installed.filter(({ isSeed }) => isSeed));
  // A set's iterator also visits what is added on the way.
  for (const { depends } of chosen) {
    for (const choices of depends) {
      const named = installed.find(({ name }) => choices.includes(name));
      chosen.add(named ?? installed.find(({ provides }) => provides.some((name) => choices.includes(name))));
    }
  }
  return [...chosen].map(({ id }) => id);
};

/** What installing the packages would have made. */
const UNPACKAGED = ["/etc/alternatives/awk", "/usr/bin/awk", "/var/lib/dpkg/info/format"];

const filesOf = (packages) => {
  const records = readdirSync("/var/lib/dpkg/info").filter((file) => packages.includes(file.replace(/\.[^.]+$/, "")));
  const paths = [
    ...run(["dpkg-query", "--listfiles", ...packages]).split("\n"),
    ...records.map((file) => join("/var/lib/dpkg/info", file)),
    ...readdirSync("/etc/apt", { recursive: true }).map((file) => join("/etc/apt", file)),
    ...UNPACKAGED,
  ];
  return paths
    .filter((path) => /^\/(?!\.$|usr\/share\/(doc|info|locale|man)\/)/.test(path))
    .filter((path) => lstatSync(path, { throwIfNoEntry: false }) !== undefined)
    .map((path) => join(realpathSync(dirname(path)), basename(path))); // Packages still say /bin for /usr/bin.
};

/** Like debian:slim: apt and the essential packages, without manuals and translations. */
export const gatherDebian = (root) => {
  const packages = basePackages();
  const [list, archive] = [`${root}.list`, `${root}.tar`];
  writeFileSync(list, [...new Set(filesOf(packages))].sort().join("\n"));
  mkdirSync(root);
  run(["tar", "--create", "--no-recursion", "--files-from", list, "--file", archive]);
  run(["tar", "--extract", "--directory", root, "--file", archive]);
  writeFileSync(join(root, "var/lib/dpkg/status"), `${run(["dpkg-query", "--status", ...packages])}\n`);
  for (const file of ["passwd", "group"])
    copyFileSync(`/usr/share/base-passwd/${file}.master`, join(root, "etc", file));
  mkdirSync(join(root, "mnt"), { recursive: true });
  return root;
};

/** What oven/bun adds to Debian. It trusts the certificates that this machine's Bun does. */
export const gatherBun = (root) => {
  mkdirSync(join(root, "usr/local/bin"), { recursive: true });
  copyFileSync(process.execPath, join(root, "usr/local/bin/bun"));
  const certificates = process.env.NODE_EXTRA_CA_CERTS;
  writeFileSync(join(root, "certificates.pem"), certificates ? readFileSync(certificates) : "");
  return root;
};
