# This directory is a Helm chart as well as a kustomization, so that both install the same files of policies.
apiVersion: v2
name: memfsd
description: A CSI driver that gives in-memory scratch mounts to pods without privileges
version: 0.3.0
appVersion: 0.3.0
kubeVersion: ">=1.29.0-0"
