#!/bin/busybox sh
# The virtual machine's first process.
/bin/busybox --install -s /bin
export PATH=/bin HOME=/tmp NO_COLOR=1
mount -t proc proc /proc
mount -t devtmpfs dev /dev
ln -s /proc/self/fd /dev/fd
mount -t sysfs sys /sys
mount -t tmpfs tmp /tmp
mount -t cgroup2 cgroup /sys/fs/cgroup
echo +memory >/sys/fs/cgroup/cgroup.subtree_control
for module in /modules/*; do [ ! -f "$module" ] || insmod "$module"; done

echo
echo "Linux $(uname -r)"
cd /memfsd
# The machine has no source to start daemons from.
MEMFSD_BINARY=/memfsd/dist/memfsd bun test --timeout=300000 --test-name-pattern="$(cat /pattern)" ./tests/guest/*.js
echo "The tests exited with $?."
poweroff -f
