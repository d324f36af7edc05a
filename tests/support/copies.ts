import { inUserSandbox } from "./cli.ts";

const USERS = {
  root: "env",
  "an ordinary user": "setpriv --reuid 1000 --regid 1000 --clear-groups",
  "root without CAP_SYS_ADMIN": "setpriv --bounding-set -sys_admin,-net_raw",
};

/**
 * Runs a script in `inUserSandbox`, in a directory `$REAL` that holds `notes`. `$AS COMMAND` runs as `who`, who owns
 * that and `$OUT`. It also has `explore FLAGS`, which prints the status last; `await CONDITION`; `unchanged`, which
 * compares the real files with those of the last `remember`; and `remains`, which lists what memfsd has left.
 */
export const inProject = (who, script) =>
  inUserSandbox(`
    AS="${USERS[who]}" REAL=$WORK/project OUT=$WORK/out
    export PATH=/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin TMPDIR=$WORK/tmp OUT
    install -d -m 777 "$OUT" "$TMPDIR"
    install -d -o "$($AS id -u)" -g "$($AS id -g)" "$REAL"
    cd "$REAL"
    $AS sh -c 'echo old > notes'
    explore() { $AS "$MEMFSD" explore "$@" && echo "status 0" || echo "status $?"; }
    await() { until eval "$1"; do sleep 0.01; done; }
    state() { tar -C "$REAL" -c . | cksum; }
    remember() { before=$(state); }
    unchanged() { test "$(state)" = "$before" && echo unchanged || echo CHANGED; }
    # Only this sandbox's processes have its path in their command lines.
    helpers() { pgrep -f "^$MEMFSD $1" || true; }
    remains() { helpers ""; find /run /dev/shm "$TMPDIR" -name "memfsd*"; grep -F "$TMPDIR/" /proc/mounts || true; }
    remember
    ${script}`);
