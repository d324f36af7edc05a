memfsd snapshot /scratch clean            # keep this instant
memfsd restore /scratch clean             # go back to it, any number of times
memfsd snapshot /scratch                  # list
memfsd snapshot /scratch clean --delete
