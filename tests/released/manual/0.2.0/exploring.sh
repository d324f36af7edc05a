memfsd /scratch --faults --daemon
echo old > /scratch/notes
memfsd explore crashes /scratch \
  --workload 'echo new > notes.tmp && mv notes.tmp notes' \
  --check 'grep -qx -e old -e new notes || { echo "notes is damaged"; exit 1; }'
