memfsd doctor           # Can memfsd mount here?
memfsd status /scratch  # Is this mount being served, and how full is it?
memfsd resize /scratch 2G --inodes 500k
