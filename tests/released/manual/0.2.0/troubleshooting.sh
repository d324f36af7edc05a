find /proc/[0-9]*/fd -lname '/memfd:memfsd*' 2>/dev/null | cut -d/ -f3 | xargs -r ps -ww -o pid,stat,args -p
