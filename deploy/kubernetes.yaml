# Each pod gets a scratch mount of its own at /mnt/scratch. Native sidecars need Kubernetes 1.29 or later.
# This sidecar is privileged. Where you can install a driver, use csi/ instead.
# If a pod is deleted while its sidecar is dead, it stays Terminating until the mount is detached on the node:
#   umount -l /var/lib/kubelet/pods/POD_UID/volumes/kubernetes.io~empty-dir/mounts/scratch
apiVersion: apps/v1
kind: Deployment
metadata:
  name: application
spec:
  replicas: 2
  selector:
    matchLabels:
      app: application
  template:
    metadata:
      labels:
        app: application
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9180"
    spec:
      volumes:
        # It only carries the mount from one container to the other, and holds no data.
        - name: mounts
          emptyDir: {}
      initContainers:
        - name: memfsd
          image: memfsd:0.3.0 # Build the Dockerfile, and push it to your registry.
          # This makes it a sidecar: it starts before the application, and is stopped after it.
          restartPolicy: Always
          env:
            - name: MEMFSD_LISTEN
              value: "*:9180" # Every address, IPv4 and IPv6.
            - name: MEMFSD_LOG_FORMAT
              value: json
          ports:
            - name: metrics
              containerPort: 9180
          # The application is not started until this has passed.
          startupProbe:
            httpGet:
              path: /healthz
              port: metrics
            periodSeconds: 1
            timeoutSeconds: 5
            failureThreshold: 30
          # A restart discards the files, so this waits for a minute of silence.
          livenessProbe:
            httpGet:
              path: /healthz
              port: metrics
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          # The mount's size follows the limit: 1Gi gives 512 MiB. Files cannot be reclaimed, so request all of it.
          resources:
            requests:
              cpu: 100m
              memory: 1Gi
            limits:
              memory: 1Gi
          securityContext:
            privileged: true # Kubernetes allows Bidirectional to no other container.
            runAsUser: 0
          volumeMounts:
            - name: mounts
              mountPath: /mnt
              mountPropagation: Bidirectional
      containers:
        - name: application
          image: debian:bookworm-slim
          command: [sh, -c, "trap exit TERM; df -h $TMPDIR; sleep infinity & wait"]
          env:
            - name: TMPDIR
              value: /mnt/scratch
          resources:
            limits:
              memory: 256Mi
          securityContext:
            runAsNonRoot: true
            runAsUser: 1000
            runAsGroup: 1000
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
          volumeMounts:
            # With no subPath, so that the mount of a restarted sidecar arrives too.
            - name: mounts
              mountPath: /mnt
              mountPropagation: HostToContainer
