/** Nothing that a workload or a check starts outlives it. */
import { describe, expect, test } from "bun:test";
import { inExploringSandbox } from "../../support/exploring.ts";
import { needs } from "../../support/requirements.ts";

/** Leaves an orphan in a session of its own, and notes its id. */
const ESCAPE = "(setsid sleep 600 > /dev/null 2>&1 & echo $! >> ../out/pids)";

const HANG = `${ESCAPE}; echo $$ >> ../out/pids; touch ../out/hanging; exec sleep 601`;

const ALIVE = `alive() { test -s out/pids || echo none; for pid in $(cat out/pids); do test ! -e /proc/$pid || echo $pid; done; }`;

/** Prints the status of the exploration, and what is still alive. */
const exploreAndList = (flags = "") => `${ALIVE}; explore ${flags} || echo "status $?"; echo "alive: [$(alive)]"`;

needs("root", "fuse", "fusermount3", "setpriv", "setsid").describe("what a script leaves running", () => {
  describe.each(["root", "an ordinary user"])("as %s", (who) => {
    test.each(["workload", "check"])("is killed and named when the %s ends", async (part) => {
      const scripts = { workload: "mkdir made", check: "ls" };
      scripts[part] += `; ${ESCAPE}`;
      const { stdout } = await inExploringSandbox(who, scripts, exploreAndList());
      expect(stdout).toMatch(new RegExp(`of the ${part} was still running.*: sleep 600\n`));
      expect(stdout).toEndWith("alive: []\n");
    });

    test("is killed when the time is up", async () => {
      const { stdout } = await inExploringSandbox(who, { workload: HANG, check: "ls" }, exploreAndList("--timeout 1"));
      expect(stdout).toBe("status 2\nalive: []\n");
    });

    test.each([
      ["TERM", "workload"],
      ["INT", "check"],
      ["KILL", "workload"],
      ["KILL", "check"],
    ])("is killed after SIG%s to the command in the %s", async (signal, part) => {
      const script = `${ALIVE}
        $AS "$MEMFSD" explore crashes mnt --workload "$WORKLOAD" --check "$CHECK" > /dev/null & command=$!
        until test -e out/hanging; do sleep 0.01; done
        kill -${signal} $command; wait $command || true
        ${signal === "KILL" ? 'until test -z "$(alive)"; do sleep 0.01; done' : ""}
        echo "alive: [$(alive)]"`;
      const scripts = { workload: "mkdir made", check: "ls", [part]: HANG };
      expect((await inExploringSandbox(who, scripts, script)).stdout).toBe("alive: []\n");
    });
  });

  test("is waited for while it holds the script's output", async () => {
    const workload = "(while kill -0 $$ 2> /dev/null; do sleep 0.01; done; mkdir late; touch ../out/done) &";
    const { stdout } = await inExploringSandbox("root", { workload, check: "ls" }, "explore; ls out");
    expect(stdout).toMatch(/^No bug.*\ndone\n$/s);
    expect(stdout).not.toContain("killed");
  });

  test("is reaped at once if the script kills it", async () => {
    const workload = `${ESCAPE}; pid=$(cat ../out/pids); kill $pid; while kill -0 $pid; do sleep 0.01; done; mkdir made`;
    const { status, stdout } = await inExploringSandbox("root", { workload, check: "ls" }, "explore --timeout 20");
    expect({ status, stdout }).toEqual({ status: 0, stdout: expect.not.stringContaining("killed") });
  });

  test("is found when /proc is that of an outer PID namespace", async () => {
    const script = `unshare --pid --fork "$MEMFSD" explore crashes mnt --workload "$WORKLOAD" --check "$CHECK"`;
    const { stdout } = await inExploringSandbox("root", { workload: `mkdir made; ${ESCAPE}`, check: "ls" }, script);
    expect(stdout).toMatch(/was killed: sleep 600\n/);
  });

  test("has no descriptor of memfsd's", async () => {
    const list = "ls /proc/self/fd | xargs >> ../out/descriptors";
    const scripts = { workload: `${list}; echo made; mkdir made`, check: `${list}; ls` };
    const { stdout } = await inExploringSandbox("root", scripts, "explore > /dev/null; sort -u out/descriptors");
    // The last is the directory that `ls` reads.
    expect(stdout).toBe("0 1 2 3\n");
  });

  test("gives no verdict if it cannot be killed", async () => {
    const check = `../setpriv --reuid 1001 sleep 600 > /dev/null 2>&1 & echo $! > ../out/pids
      while kill -0 $!; do sleep 0.01; done; ls`;
    const script = `install -o 1001 -m 4755 "$(command -v setpriv)" setpriv
      explore || echo "status $?"; kill $(cat out/pids)`;
    const { stdout, stderr } = await inExploringSandbox("an ordinary user", { workload: "mkdir made", check }, script);
    expect(stdout).toBe("status 2\n");
    expect(stderr).toMatch(/cannot be killed.*\n {2}sleep 600\n/s);
  });
});
