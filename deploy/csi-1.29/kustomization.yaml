# Installs ../csi without its admission policy, which Kubernetes 1.29 does not know: kubectl apply -k deploy/csi-1.29
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../csi
patches:
  - target:
      group: admissionregistration.k8s.io
    patch: |
      $patch: delete
      kind: Any
      metadata:
        name: any
