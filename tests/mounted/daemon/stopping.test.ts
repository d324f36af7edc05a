/** A daemon that is stopped while the kernel holds one of its notifications. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { join } from "node:path";
import { inUserSandbox, runCommand, scratchDirectory } from "../../support/cli.ts";
import { needs } from "../../support/requirements.ts";

/** SEEK_DATA makes the daemon ask for the dirty page, and that notification waits for the page's WRITE. */
const SEEKER = `
#define _GNU_SOURCE
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>
int main(int count, char **arguments) {
  int fd = open(arguments[1], O_RDWR | O_CREAT, 0644);
  if (ftruncate(fd, 4096)) return 2;
  *(char *)mmap(0, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0) = 1;
  return lseek(fd, 0, SEEK_DATA) < 0;
}`;

/** `block` leaves a notification waiting. `ended PID` waits until no thread of a process is left. */
const TOOLS = `
  mount -t fusectl none /sys/fs/fuse/connections
  eventually() { for ((end = SECONDS + 8; SECONDS < end; )); do "$@" && return; sleep 0.02; done; echo "never: $*"; return 1; }
  is_held() { "$MEMFSD" fault list mnt | grep -q 'waiting 1'; }
  is_over() { ! grep -qs '^State:.[^Z]' /proc/$1/task/*/status; }
  ended() { eventually is_over $1; }
  block() {
    mounted; connection=$(findmnt -no MAJ:MIN mnt | tr -d ' ' | cut -d: -f2)
    trap 'echo 1 2>/dev/null > /sys/fs/fuse/connections/$connection/abort || true' ERR; set -E
    "$MEMFSD" fault add mnt --op write --hold >/dev/null
    "$@" "$SEEKER" mnt/file & caller=$!
    eventually is_held
    guard=$(cat /proc/$daemon/task/*/children); disown $daemon
  }
`;

const OWNERS = {
  root: 'as=env; "$MEMFSD" mnt --size 1M --faults & daemon=$!',
  "an ordinary user": "as=user; start mnt --size 1M --faults",
  "an inherited descriptor": `as=env; exec 3<>/dev/fuse
    mount -i -t fuse.memfsd -o fd=3,rootmode=40000,user_id=1000,group_id=1000,allow_other none mnt
    start /dev/fd/3 --size 1M --faults; exec 3>&-`,
};

needs("root", "fuse", "gcc", "setpriv").describe("while a notification waits", () => {
  let directory: ReturnType<typeof scratchDirectory>;
  beforeAll(async () => {
    directory = scratchDirectory();
    const command = ["gcc", "-x", "c", "-o", join(directory.path, "seeker"), "-"];
    expect((await runCommand(command, { stdin: Buffer.from(SEEKER) })).status).toBe(0);
  });
  afterAll(() => directory[Symbol.dispose]());

  const afterBlocking = (owner, script) =>
    inUserSandbox(`SEEKER=${directory.path}/seeker; ${TOOLS} ${OWNERS[owner]}; block $as; ${script}`);

  const printing = (stdout) => ({ status: 0, stdout, stderr: "" });

  test.each(Object.keys(OWNERS))("SIGTERM ends the daemon of %s, with no help from the guard", async (owner) => {
    const script = "kill -KILL $guard; kill $daemon; ended $daemon; ended $caller; mounts";
    expect(await afterBlocking(owner, script)).toEqual(printing(owner.includes("inherited") ? "1\n" : "0\n"));
  });

  test.each(Object.keys(OWNERS))("SIGKILL ends the daemon of %s, and the call fails", async (owner) => {
    const script = "kill -KILL $daemon; ended $daemon; ended $guard; ended $caller; wait $caller || echo $?";
    expect(await afterBlocking(owner, script)).toEqual(printing("1\n"));
  });

  const KILL_BOTH = "kill -KILL $guard; ended $guard; kill -KILL $daemon";

  test.each(["root", "an ordinary user"])("unmount by %s frees a daemon killed with its guard", async (owner) => {
    const script = `${KILL_BOTH}; is_over $daemon || echo stuck
      $as "$MEMFSD" unmount mnt; ended $daemon; ended $caller; mounts; ls /run /dev/shm | grep -c memfsd || true`;
    expect(await afterBlocking(owner, script)).toEqual(printing("stuck\n0\n0\n"));
  });

  test.each(["root", "an ordinary user"])("a restart by %s does so too", async (owner) => {
    const script = `${KILL_BOTH}; $as "$MEMFSD" mnt --size 1M --daemon; ended $daemon; ended $caller
      $as touch mnt/works; mounts; $as "$MEMFSD" unmount mnt`;
    expect(await afterBlocking(owner, script)).toEqual(printing("1\n"));
  });
});
