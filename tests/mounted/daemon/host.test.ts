/** What a host does to a daemon: logouts, cleaners, a busy systemd, and a timeout on requests. */
import { expect, test } from "bun:test";
import { join } from "node:path";
import { inUserSandbox } from "../../support/cli.ts";
import { needs } from "../../support/requirements.ts";

const printing = (stdout) => ({ status: 0, stdout, stderr: "" });

needs("root", "fuse", "setpriv").describe("the control socket", () => {
  test("is not in the directory that a logout removes", async () => {
    const result = await inUserSandbox(`
      install -d -o 1000 -m 700 /run/user/1000; start mnt --size 1M; mounted
      ls /run/user/1000; rm -r /run/user; user "$MEMFSD" unmount mnt; wait $daemon`);
    expect(result).toEqual(printing(""));
  });

  test("of version 0.1.0 is still found in /run/user", async () => {
    const result = await inUserSandbox(`
      install -d -o 1000 -m 700 /run/user/1000; start mnt --size 1M; mounted
      old=/run/user/1000/memfsd-$(findmnt -no MAJ:MIN mnt | tr -d ' ')-a1B2c3
      user mkdir -m 700 $old; touch $old/control; mount --bind /dev/shm/memfsd-*/control $old/control
      unshare --mount sh -c 'mount -t tmpfs none /dev/shm; "$MEMFSD" resize mnt 2M'; user stat -f -c %b mnt`);
    expect(result).toEqual(printing("512\n"));
  });

  test("comes back after it is deleted, and still goes with the daemon", async () => {
    const result = await inUserSandbox(`
      start mnt --size 1M; mounted
      rm -r /dev/shm/*; user "$MEMFSD" resize mnt 2M; rm /dev/shm/*/control; user "$MEMFSD" resize mnt 3M
      user stat -f -c %b mnt; kill $daemon; wait $daemon; ls /dev/shm`);
    expect(result).toEqual(printing("768\n"));
  });
});

needs("root", "fuse", "perl").test("READY=1 waits for room in systemd's queue, while the mount is served", async () => {
  const result = await inUserSandbox(`
    perl -MSocket -e '
      socket(QUEUE, AF_UNIX, SOCK_DGRAM, 0); bind(QUEUE, pack_sockaddr_un("notify")) or die;
      do { socket(OTHER, AF_UNIX, SOCK_DGRAM, 0) } while send(OTHER, "X=1", MSG_DONTWAIT, pack_sockaddr_un("notify"));
      mkdir "full"; select(undef, undef, undef, 0.01) until -e "go";
      alarm 10; do { recv(QUEUE, $text, 99, 0) } while $text eq "X=1"; print $text' & listener=$!
    until test -e full; do sleep 0.01; done
    NOTIFY_SOCKET="$WORK/notify" "$MEMFSD" mnt --size 1M & mounted
    touch go; wait $listener; kill $!; wait $!`);
  expect(result).toEqual(printing("READY=1"));
});

needs("root", "fuse").test("an abort that the kernel reports as an unmount fails, and leaves no mount", async () => {
  const result = await inUserSandbox(`
    "$MEMFSD" mnt --size 1M & mounted
    exec 3> mnt/busy; umount -f mnt 2>/dev/null || true; wait $! || echo $?; mounts`);
  expect(result).toEqual({ status: 0, stdout: "1\n0\n", stderr: "memfsd: the FUSE connection was aborted.\n" });
});

needs("root", "fuse").describe("a host's request timeout", () => {
  /** Shows other settings to the sandbox alone. */
  const withTimeouts = (usual, most, script) =>
    inUserSandbox(`
      mount -t tmpfs none /proc/sys/fs; mkdir /proc/sys/fs/fuse
      echo ${usual} > /proc/sys/fs/fuse/default_request_timeout; echo ${most} > /proc/sys/fs/fuse/max_request_timeout
      ${script}`);

  test.each([
    [0, 0, /^ok +request timeout +none$/m],
    [60, 0, /^note +request timeout .* 60 s.*\n.*default_request_timeout=0/m],
    [60, 5, /^note +request timeout .* 15 s.*\n.*max_request_timeout=0/m],
  ])("is reported by doctor (default %d, maximum %d)", async (usual, most, expected) => {
    expect((await withTimeouts(usual, most, '"$MEMFSD" doctor')).stdout).toMatch(expected);
  });

  test("brings a warning for a hold, and for delays that add up to it", async () => {
    const { stdout } = await withTimeouts(
      0,
      30,
      `"$MEMFSD" mnt --size 1M --faults & mounted
      for rule in "--delay 20000" "--errno EIO" --hold "--delay 10000"; do
        "$MEMFSD" fault add mnt --op write $rule 2>&1 | grep -c '30 s.*max_request_timeout' || true
      done`,
    );
    expect(stdout).toBe("0\n0\n1\n1\n");
  });

  test("brings a warning for a disk that is slow enough", async () => {
    const { stdout } = await withTimeouts(
      0,
      30,
      `"$MEMFSD" mnt --size 1M --faults & mounted
      for rule in "--latency 1s --bandwidth 10M --iops 200" "--latency 1s-30s" "--bandwidth 10K" "--iops 0.1"; do
        "$MEMFSD" fault add mnt --op write $rule 2>&1 | grep -c '30 s.*max_request_timeout' || true
        "$MEMFSD" fault clear mnt
      done`,
    );
    expect(stdout).toBe("0\n1\n1\n1\n");
  });

  test("brings a warning in a test too", async () => {
    const program = `
      import { mount } from "${join(import.meta.dir, "../../../src/fixture/index.ts")}";
      await using fs = await mount({ size: "1M", faults: true });
      await fs.fault({ op: "write", hold: true });`;
    const result = await withTimeouts(30, 0, `"${process.execPath}" -e '${program}'`);
    expect([result.status, result.stderr]).toEqual([0, expect.stringMatching(/30 s.*default_request_timeout/)]);
  });
});
