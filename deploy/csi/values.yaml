# Of the driver, and of the sidecars that the policy adds. Build the Dockerfile, and push it to your registry.
image:
  repository: memfsd
  # The default is the chart's appVersion.
  tag: ""

# For the driver. A sidecar is pulled with its own pod's secrets.
imagePullSecrets: []

# The kubelet's --root-dir.
kubeletDir: /var/lib/kubelet

# The driver has to run on every node where a pod may ask for a volume.
tolerations:
  - operator: Exists

# The driver's. It holds no files.
resources:
  requests:
    cpu: 10m
    memory: 64Mi
  limits:
    memory: 256Mi

policies:
  # Refuses a subPath on a volume of the driver. It is left out before Kubernetes 1.30.
  noSubPath: true
  # Adds the sidecar for a volume with the attribute "memory" or "size". It needs MutatingAdmissionPolicy.
  sidecar: false
