# A pod with a scratch mount at /mnt/scratch. It meets the restricted Pod Security Standard.
# It needs the driver, and Kubernetes 1.29 or later for the native sidecar.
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
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        seccompProfile:
          type: RuntimeDefault
      volumes:
        - name: mounts
          csi:
            driver: memfsd.csi
      initContainers:
        - name: memfsd
          image: memfsd:0.3.0 # Build the Dockerfile, and push it to your registry.
          args: [mount, /mnt/scratch, --csi]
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
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: mounts
              mountPath: /mnt
              mountPropagation: HostToContainer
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
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
          volumeMounts:
            # With no subPath, so that the mount of a restarted sidecar arrives too.
            - name: mounts
              mountPath: /mnt
              mountPropagation: HostToContainer
