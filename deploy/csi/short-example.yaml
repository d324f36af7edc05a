# A pod with a scratch mount at /mnt/scratch. It needs the driver, and sidecar-policy.yaml, which adds the sidecar.
apiVersion: v1
kind: Pod
metadata:
  name: short
spec:
  volumes:
    - name: work
      csi:
        driver: memfsd.csi
        volumeAttributes:
          memory: 256Mi
  containers:
    - name: application
      image: debian:bookworm-slim
      command: [sh, -c, "trap exit TERM; sleep infinity & wait"]
      volumeMounts:
        - name: work
          mountPath: /mnt
