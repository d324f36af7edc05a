# To prepare a subPath, the kubelet itself calls into the mount. A sidecar that does not answer would then keep it from
# restarting, and a readOnly subPath is remounted without nosuid and nodev. This needs Kubernetes 1.30.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: memfsd-no-subpath
spec:
  failurePolicy: Fail
  matchConstraints:
    # A pod can later gain only ephemeral containers, in which Kubernetes itself refuses a subPath.
    resourceRules:
      - apiGroups: [""]
        apiVersions: [v1]
        operations: [CREATE]
        resources: [pods]
  matchConditions:
    - name: uses-memfsd
      expression: object.spec.?volumes.orValue([]).exists(v, v.?csi.driver.orValue('') == 'memfsd.csi')
  variables:
    - name: volumes
      expression: object.spec.volumes.filter(v, v.?csi.driver.orValue('') == 'memfsd.csi').map(v, v.name)
    - name: containers
      expression: object.spec.containers + object.spec.?initContainers.orValue([])
    - name: offenders
      expression: |-
        variables.containers.filter(c, c.?volumeMounts.orValue([]).exists(m,
          m.name in variables.volumes && (m.?subPath.orValue('') != '' || m.?subPathExpr.orValue('') != '')))
  validations:
    - expression: size(variables.offenders) == 0
      messageExpression: >-
        'the container ' + variables.offenders[0].name + ' mounts a volume of memfsd.csi with subPath or subPathExpr, ' +
        'which can hang the kubelet. Mount the whole volume, and use its directory scratch.'
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: memfsd-no-subpath
spec:
  policyName: memfsd-no-subpath
  validationActions: [Deny]
