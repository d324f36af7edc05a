#!/bin/bash
# Runs one test of xfstests, as the first process of new mount and PID namespaces, from the suite's directory.
# Usage: sandbox.sh TEST DIRECTORY [BINARY], where DIRECTORY is empty. Without BINARY the test runs on tmpfs.
set -eu
test=$1 room=$2 binary=${3:-}

# A test that tries to change a setting of the host fails. Dropping caches stays possible: file handle tests need it.
mount --bind /proc/sys /proc/sys
mount --bind /proc/sys/vm/drop_caches /proc/sys/vm/drop_caches
mount -o remount,bind,ro /proc/sys
mount -o remount,bind,ro /sys

mount -t tmpfs -o mode=755 room "$room"
mkdir "$room"/{bin,test,scratch}

# The suite names its files in /tmp by process ids, which are the same in every namespace. So each run has a /tmp of its
# own, which holds only what it needs of the real one.
mkdir -m 1777 "$room/tmp"
for path in "$PWD" "$RESULT_BASE" "${binary%/*}" "$room"; do
  [[ $path == /tmp/* ]] || continue
  mkdir -p "$room$path"
  mount --bind "$path" "$room$path"
done
mount --rbind "$room/tmp" /tmp

# Adds the binary to a directory of the system under a name, in this namespace only.
add_to() {
  mkdir -p "$room/upper$1" "$room/work$1"
  mount -t overlay -o "lowerdir=$1,upperdir=$room/upper$1,workdir=$room/work$1" overlay "$1"
  ln -sfn "$binary" "$1/$2"
}

# Told that the type is FUSE, the suite would skip tests and expect other results. So it is told tmpfs both times, and
# for memfsd, stand-ins for mount and df translate the type.
if [[ -n $binary ]]; then
  add_to /usr/sbin mount.memfsd
  add_to /usr/local/bin memfsd
  cat >"$room/bin/mount" <<END
#!/bin/bash
arguments=() is_subject=
for argument; do
  case \$argument in
    tmpfs) argument=memfsd ;;
    subject_test | subject_scratch) is_subject=yes ;;
  esac
  arguments+=("\$argument")
done
[[ -z \$is_subject ]] || set -- "\${arguments[@]}" -o log_level=error
exec $(type -P mount) "\$@"
END
  cat >"$room/bin/df" <<END
#!/bin/bash
set -o pipefail
$(type -P df) "\$@" | sed 's/fuse\.memfsd/tmpfs/'
END
  chmod +x "$room"/bin/*
fi

export PATH=$room/bin:$PATH FSTYP=tmpfs
export TEST_DEV=subject_test TEST_DIR=$room/test SCRATCH_DEV=subject_scratch SCRATCH_MNT=$room/scratch
# Not by exec: this shell stays to reap the daemons.
./check "$test"
