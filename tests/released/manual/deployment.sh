memfsd run --size 2G -- make check
