memfsd --seed fixtures/ /scratch          # start from a directory
memfsd export /scratch state.tar          # save one instant of a mount
memfsd --seed state.tar /other            # start from that again
