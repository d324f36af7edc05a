import { asUser } from "../../support/syscalls.ts";
import { allowedDifferences, factsAbout } from "./allowed-differences.ts";
import { USERS } from "./arguments.ts";
import { CALLS, settle, show } from "./calls.ts";
import { evictNames, statfs } from "./linux.ts";
import { Side } from "./side.ts";
import { findNodes, readTree, statusReader } from "./tree.ts";

const contrast = (what, tmpfs, memfsd) =>
  Bun.deepEquals(tmpfs, memfsd) ? [] : [`${what}: tmpfs ${show(tmpfs)}, memfsd ${show(memfsd)}`];

const contrastTrees = (when, tmpfs, memfsd, isExcused) =>
  Object.entries(tmpfs).flatMap(([label, node]) =>
    Object.keys({ ...node, ...memfsd[label] })
      .filter((field) => !isExcused(field, node))
      .flatMap((field) => contrast(`${when}, ${field} of ${show(label)}`, node[field], memfsd[label][field])),
  );

/**
 * A time that tmpfs did set can come out unchanged: within a tick on a kernel without fine-grained times, and
 * anywhere for a directory whose names come or go, since it then borrows the time of the child.
 */
const mayHideAMove = (call, field, node, fineTimes) =>
  field.endsWith("Moved") &&
  !node[field] &&
  (!fineTimes || (node.kind === "directory" && /^(link|unlink|rmdir|rename)/.test(call.kind)));

const make = (side, call) => asUser(USERS[call.user], () => CALLS[call.kind].run(side, call));

const compareWholeTrees = (tmpfs, memfsd, mode) => {
  const nodes = findNodes(tmpfs);
  const compare = (when, uncached) =>
    contrastTrees(when, ...[tmpfs, memfsd].map((side) => readTree(side, nodes, { uncached })), (field, node) =>
      mode.excuses?.(field, { kind: node.kind, cached: !uncached }),
    );
  const cached = compare("in the kernel's cache", false);
  if (cached.length > 0) return cached;
  if (mode.defersWrites) memfsd.flush();
  evictNames(memfsd.mountpoint);
  return [
    ...compare("in the daemon", true),
    ...contrast("statfs", statfs(tmpfs.mountpoint), statfs(memfsd.mountpoint)),
  ];
};

/** Makes one call as the rules say. Gives its result and any difference in it, or nothing if it is skipped. */
const compareResults = (sides, call, mode) => {
  const facts = factsAbout(call, sides.tmpfs);
  const rules = mode.rules.filter((rule) => rule.when(call, facts));
  if (rules.some((rule) => rule.skipped)) return undefined;
  if (call.kind === "fallocate") sides.tmpfs.fallocated.add(facts.subject.ino);
  for (const rule of rules) rule.beforehand?.(sides);

  const results = {};
  const order = rules.some((rule) => rule.endsWith?.memfsd) ? ["memfsd", "tmpfs"] : ["tmpfs", "memfsd"];
  for (const name of order) {
    const result = make(sides[name], call);
    const isEnough = name === order[0] && rules.some((rule) => rule.endsWith?.[name]?.includes(result));
    if (isEnough) return { result, differences: [] };
    results[name] = result;
  }

  const { tmpfs, memfsd } = results;
  if (tmpfs === memfsd) for (const rule of rules) rule.afterwards?.(sides, { call, result: tmpfs, facts });
  const isAccepted = rules.some((rule) => rule.accepts?.(tmpfs, memfsd));
  if (isAccepted && "into" in call) for (const side of Object.values(sides)) side.close(call.into);
  return { result: tmpfs, differences: isAccepted ? [] : contrast("result", tmpfs, memfsd) };
};

const compareCalls = (tmpfs, memfsd, plans, { steps, fineTimes, mode }) => {
  const readers = [tmpfs, memfsd].map(statusReader);
  let nodes = findNodes(tmpfs);
  for (const read of readers) read(nodes);
  for (const plan of plans) {
    const call = settle(plan, nodes);
    const outcome = call && compareResults({ tmpfs, memfsd }, call, mode);
    if (outcome === undefined) continue;
    steps.push({ call, result: outcome.result });
    if (outcome.differences.length > 0) return outcome.differences;

    nodes = findNodes(tmpfs);
    const statuses = readers.map((read) => read(nodes));
    const differences = contrastTrees(
      "after the call",
      ...statuses,
      (field, node) =>
        mayHideAMove(call, field, node, fineTimes) || mode.excuses?.(field, { kind: node.kind, cached: true }),
    );
    if (differences.length > 0) return differences;
  }
  return compareWholeTrees(tmpfs, memfsd, mode);
};

/**
 * Makes the calls on two empty mounts, as far as the first difference, and empties the mounts again.
 * Gives the calls made with tmpfs's results, the differences, and whether the mounts are fit for another sequence.
 */
export const replay = (mounts, plans) => {
  const sides = [mounts.tmpfs, mounts.memfsd].map((path) => new Side(path));
  const steps = [];
  const differences = compareCalls(...sides, plans, {
    steps,
    fineTimes: mounts.fineTimes,
    mode: allowedDifferences(mounts.place),
  });
  const emptied = sides.map((side) => side.clear() || statfs(side.mountpoint));
  const leftovers = contrast("after removing everything", ...emptied);
  return { steps, differences: differences.length > 0 ? differences : leftovers, reusable: leftovers.length === 0 };
};
