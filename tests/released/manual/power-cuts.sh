memfsd crash-test /scratch \
  --workload 'echo new > data && sync data . && echo saved' \
  --check 'if grep -q saved; then grep -q new data; fi'
