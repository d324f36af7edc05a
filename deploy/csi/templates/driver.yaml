{{- /* ../driver.yaml with values. A test holds the two together. */}}
{{- $registry := printf "%s/plugins_registry" .Values.kubeletDir | clean }}
{{- $pods := printf "%s/pods" .Values.kubeletDir | clean }}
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
  namespace: {{ quote .Release.Namespace }}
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
      tolerations: {{ toJson .Values.tolerations }}
      {{- with .Values.imagePullSecrets }}
      imagePullSecrets: {{ toJson . }}
      {{- end }}
      containers:
        - name: driver
          image: {{ include "memfsd.image" . | quote }}
          args:
            - csi
            # The kubelet finds the socket by itself. Its path must be the same here and on the node.
            - {{ printf "--endpoint=unix://%s/memfsd.sock" $registry | quote }}
            - --node-id=$(NODE_NAME)
            - --log-level=info
          env:
            - name: NODE_NAME
              valueFrom:
                fieldRef:
                  fieldPath: spec.nodeName
          resources: {{ toJson .Values.resources }}
          securityContext:
            privileged: true # Kubernetes allows Bidirectional to no other container.
            runAsUser: 0
            readOnlyRootFilesystem: true
          volumeMounts:
            - name: registry
              mountPath: {{ quote $registry }}
            - name: pods
              mountPath: {{ quote $pods }}
              mountPropagation: Bidirectional
      volumes:
        - name: registry
          hostPath:
            path: {{ quote $registry }}
            type: Directory
        - name: pods
          hostPath:
            path: {{ quote $pods }}
            type: Directory
