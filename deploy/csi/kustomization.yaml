# Installs the driver: kubectl apply -k deploy/csi
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - driver.yaml
  - subpath-policy.yaml
images:
  # Build the Dockerfile, push it, and add its name here as newName.
  - name: memfsd
    newTag: 0.3.0
