memfsd fault add /scratch --op fsync --errno EIO --times 1 --drop-data
