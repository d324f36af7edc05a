/**
 * Records of workloads, written by hand, for the parts of exploring that need no mount. A line is one step:
 *
 *     create a   mkdir d   rename a d/b   link a b   unlink a   rmdir d   chmod a   truncate a 0   write a 4@0
 *     fsync a    fdatasync a   sync   print saved   fail fsync a   short write a
 *
 * Before the first step there are the files `old` and `d/old`, of 4 bytes each, and the directory `e`.
 */
import { basename, dirname } from "node:path/posix";

const newInode = (kind, size = 0n) => ({ kind, size, entries: new Map() });

export const recordOf = (script) => {
  const root = newInode("directory");
  const recording = { steps: [], changes: [], output: Buffer.alloc(0), newInodes: new Map(), namelessAtEnd: new Set() };
  const find = (path) => {
    const inode = path === "." ? root : find(dirname(path)).entries.get(basename(path));
    if (inode === undefined) throw new RangeError(`there is no ${path}`);
    return inode;
  };
  const ancestorsOf = (path) => (path === "." ? [root] : [find(path), ...ancestorsOf(dirname(path))]);
  const rebind = (path, target) => {
    const parent = find(dirname(path));
    const name = basename(path);
    const former = parent.entries.get(name);
    if (target === undefined) parent.entries.delete(name);
    else parent.entries.set(name, target);
    return { parent, name, path, before: former && { target: former }, after: target && { target } };
  };
  for (const path of ["d", "e"]) rebind(path, newInode("directory"));
  for (const path of ["old", "d/old"]) rebind(path, newInode("file", 4n));

  const addStep = (label, alterations = []) => {
    const step = { ...label, index: recording.steps.length, changes: [], printed: recording.output.length, marked: 0 };
    for (const alteration of alterations) {
      const change = { ...alteration, id: recording.changes.length, step, inode: label.inode };
      step.changes.push(change);
      recording.changes.push(change);
    }
    recording.steps.push(step);
  };
  const addNaming = (label, rebindings, destination = []) =>
    addStep(label, [{ kind: "name", rebindings, destination }]);
  const resize = (inode, size) => {
    const isShrink = size < inode.size;
    const changes = size === inode.size ? [] : [{ kind: "size", size, isShrink }];
    inode.size = size;
    return changes;
  };
  const make = (op, path, kind) => {
    const inode = newInode(kind);
    recording.newInodes.set(inode, {});
    addNaming({ op, path, inode }, [rebind(path, inode)]);
  };
  const remove = (op, path) => addNaming({ op, path, inode: find(path) }, [rebind(path, undefined)]);
  const sync = (op, path, scope) => {
    const inode = find(path);
    const ancestors = inode.kind === "directory" ? ancestorsOf(path) : [];
    addStep({ op, path, inode, sync: { scope, inode, ancestors, askedAt: recording.steps.length } });
  };

  const steps = {
    create: (path) => make("create", path, "file"),
    mkdir: (path) => make("mkdir", path, "directory"),
    unlink: (path) => remove("unlink", path),
    rmdir: (path) => remove("rmdir", path),
    link: (path, to) => addNaming({ op: "link", path, to, inode: find(path) }, [rebind(to, find(path))]),
    rename(path, to) {
      const inode = find(path);
      const destination = dirname(path) === dirname(to) ? [] : ancestorsOf(dirname(to));
      addNaming({ op: "rename", path, to, inode }, [rebind(path, undefined), rebind(to, inode)], destination);
    },
    chmod: (path) => addStep({ op: "chmod", path, inode: find(path) }, [{ kind: "attributes" }]),
    truncate: (path, size) => addStep({ op: "truncate", path, inode: find(path) }, resize(find(path), BigInt(size))),
    write(path, detail) {
      const inode = find(path);
      const [length, offset] = detail.split("@").map(BigInt);
      const start = offset - (offset % 512n);
      const end = ((offset + length + 511n) / 512n) * 512n;
      const data = { kind: "data", start, end, bytes: new Uint8Array(Number(end - start)) };
      const growth = offset + length > inode.size ? resize(inode, offset + length) : [];
      addStep({ op: "write", path, detail, inode }, [data, ...growth]);
    },
    fsync: (path) => sync("fsync", path, "inode"),
    fdatasync: (path) => sync("fdatasync", path, "data"),
    sync: () => addStep({ op: "sync", path: ".", sync: { scope: "tree", askedAt: recording.steps.length } }),
    print(...words) {
      recording.output = Buffer.from(`${recording.output}${words.join(" ")}\n`);
      addStep({ op: "print", path: words.join(" ") });
    },
    fail: (op, path) => addStep({ op, path, inode: find(path), failure: { kind: "errno", errno: "EIO" } }),
    short: (op, path) => addStep({ op, path, inode: find(path), failure: { kind: "short", written: 2, wanted: 4 } }),
  };
  for (const line of script.split(";")) {
    const [name, ...words] = line.trim().split(" ");
    steps[name](...words);
  }

  const reachable = new Set([root]);
  for (const inode of reachable) for (const target of inode.entries.values()) reachable.add(target);
  for (const { inode } of recording.changes) if (!reachable.has(inode)) recording.namelessAtEnd.add(inode);
  return recording;
};

/** A change as the number of its step, from 1, and for a write the part: `1`, `2data`, `2size`. */
export const labelOf = ({ step, kind }) => `${step.index + 1}${step.op === "write" ? kind : ""}`;

/** What a crash loses, as in `2data 2size`, or `-` for nothing. */
export const lossesOf = ({ lost }) => [...lost].map(labelOf).join(" ") || "-";

/** The crash at the end of a record that loses the changes with these labels, and what must go with them. */
export const crashLosing = (model, labels) =>
  model.losing(model.recording.steps.length, (change) => labels.split(" ").includes(labelOf(change)));

export const subsetsOf = (items) =>
  Array.from({ length: 2 ** items.length }, (_, bits) => items.filter((_, index) => (bits >> index) & 1));
