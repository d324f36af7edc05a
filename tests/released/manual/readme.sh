dist/memfsd /tmp/scratch --mkdir --size 512M --daemon
dist/memfsd status /tmp/scratch
dist/memfsd unmount /tmp/scratch
dist/memfsd run --size 2G -- sh -c 'df -h $TMPDIR'
