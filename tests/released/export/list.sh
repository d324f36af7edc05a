#!/usr/bin/env bash
# Prints all that an export keeps of the tree in $1, as ASCII. The mount needs noatime.
set -euo pipefail
cd "$1"
export LC_ALL=C QUOTING_STYLE=escape
each() { find . "${@:2}" -print0 | sort -z | xargs -0 $1; }

echo "# name, mode, owner, links, device, access time, modification time"
each "stat -c %N|%A|%u:%g|%h|%t,%T|%.9X|%.9Y"
echo "# size, sectors"
each "stat -c %N|%s|%b" -type f
echo "# names of one inode"
each "stat -c %i|%N" ! -type d -links +1 | awk -F'|' '{ if (!($1 in first)) first[$1] = $2; print $2 " = " first[$1] }'
echo "# contents"
each sha256sum -type f -size -2048k | cat -v
for place in sparse:8192 sparse:8589934592 largest:9223372036854771712; do
  echo "$place $(dd if="${place%:*}" iflag=skip_bytes skip="${place#*:}" bs=4095 count=1 status=none | sha256sum)"
done
echo "# extended attributes and ACLs"
each "getfattr -h -d -m - -e hex" | cat -v
echo "# chattr flags"
each "lsattr -d" \( -type f -o -type d \) | sed -E ':dash; s/^([^ ]*)-/\1/; t dash' | grep -aE '^[[:alpha:]]+ \./'
