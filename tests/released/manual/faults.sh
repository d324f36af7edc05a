memfsd /scratch --faults --daemon
memfsd fault add /scratch --op read --path '**/*.db' --errno EIO --times 1    # prints the rule's id
memfsd fault list /scratch [--json]       # with how often each has matched and fired
memfsd fault release /scratch [ID]        # lets held and delayed calls go on
memfsd fault clear /scratch [ID]
