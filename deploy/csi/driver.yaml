# The node driver. It mounts for the sidecars of unprivileged pods, and holds none of their data.
apiVersion: v1
kind: Namespace
metadata:
  name: memfsd
  labels:
    pod-security.kubernetes.io/enforce: privileged
---
apiVersion: storage.k8s.io/v1
kind: CSIDriver
metadata:
  name: memfsd.csi
spec:
  attachRequired: false
  # The kubelet must not walk the volume to change its group: a sidecar that does not answer would hang it.
  fsGroupPolicy: None
  volumeLifecycleModes: [Ephemeral]
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: memfsd-csi
  namespace: memfsd
spec:
  selector:
    matchLabels:
      app: memfsd-csi
  template:
    metadata:
      labels:
        app: memfsd-csi
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      priorityClassName: system-node-critical
      nodeSelector:
        kubernetes.io/os: linux
      tolerations:
        - operator: Exists
      containers:
        - name: driver
          image: memfsd:0.3.0
          args:
            - csi
            # The kubelet finds the socket by itself. Its path must be the same here and on the node.
            - --endpoint=unix:///var/lib/kubelet/plugins_registry/memfsd.sock
            - --node-id=$(NODE_NAME)
            - --log-level=info
          env:
            - name: NODE_NAME
              valueFrom:
                fieldRef:
                  fieldPath: spec.nodeName
          resources:
            requests:
              cpu: 10m
              memory: 64Mi
            limits:
              memory: 256Mi
          securityContext:
            privileged: true # Kubernetes allows Bidirectional to no other container.
            runAsUser: 0
            readOnlyRootFilesystem: true
          volumeMounts:
            - name: registry
              mountPath: /var/lib/kubelet/plugins_registry
            - name: pods
              mountPath: /var/lib/kubelet/pods
              mountPropagation: Bidirectional
      volumes:
        - name: registry
          hostPath:
            path: /var/lib/kubelet/plugins_registry
            type: Directory
        - name: pods
          hostPath:
            path: /var/lib/kubelet/pods
            type: Directory
