# Optional: gives each volume of memfsd.csi that has the attribute "memory" or "size" a sidecar, unless it has one.
# It needs MutatingAdmissionPolicy, which Kubernetes 1.34 has behind a feature gate.
apiVersion: admissionregistration.k8s.io/v1beta1
kind: MutatingAdmissionPolicy
metadata:
  name: memfsd-sidecar
spec:
  failurePolicy: Fail
  reinvocationPolicy: Never
  matchConstraints:
    resourceRules:
      - apiGroups: [""]
        apiVersions: [v1]
        operations: [CREATE]
        resources: [pods]
  matchConditions:
    - name: uses-memfsd
      expression: object.spec.?volumes.orValue([]).exists(v, v.?csi.driver.orValue('') == 'memfsd.csi')
  variables:
    - name: image
      expression: '"memfsd:0.3.0"' # Build the Dockerfile, and push it to your registry.
    # "unserved" is the same in the validating policy below.
    - name: unserved
      expression: >-
        object.spec.volumes.filter(v,
          v.?csi.driver.orValue('') == 'memfsd.csi' &&
          v.csi.?volumeAttributes.orValue({}).exists(key, key in ['memory', 'size']) &&
          !(object.spec.containers + object.spec.?initContainers.orValue([])).exists(c,
            c.?volumeMounts.orValue([]).exists(m, m.name == v.name) && (
              c.?env.orValue([]).exists(e, e.name == 'MEMFSD_CSI' ||
                e.name == 'MEMFSD_OPTIONS' && e.?value.orValue('').matches(r'\bcsi\b')) ||
              (c.?command.orValue([]) + c.?args.orValue([])).join(' ').matches(r'(^|\s)(--|-o\s?(\S*,)?)csi($|[\s,=])'))))
    # What fails here gets no sidecar, and is then refused by the validating policy, which can say why.
    - name: volumes
      expression: >-
        variables.unserved.filter(v,
          [v.csi.volumeAttributes[?'memory'].orValue('128Mi')].all(memory,
            isQuantity(memory) && !quantity(memory).isLessThan(quantity('128Mi'))) &&
          [v.csi.volumeAttributes[?'size'].orValue('4Ki')].all(size,
            isQuantity(size) && !quantity(size).isLessThan(quantity('4Ki')) &&
            quantity(size).isLessThan(quantity(v.csi.volumeAttributes[?'memory'].orValue('1Ei')))))
    - name: names
      expression: variables.volumes.map(v, v.name)
    # In bytes, and 0 for none. Only this number reaches the sidecar's arguments, never the pod's text.
    - name: sizes
      expression: variables.volumes.map(v, int(quantity(v.csi.volumeAttributes[?'size'].orValue('0')).asApproximateFloat()))
    # A size alone gets the memory of which it is 60%, the default share, and 128 MiB for the daemon and snapshots.
    - name: memories
      expression: >-
        variables.volumes.transformList(i, v,
          v.csi.volumeAttributes[?'memory'].orValue(string(128 + variables.sizes[i] * 5 / 3 / 1048576) + 'Mi'))
    - name: user
      expression: object.spec.?securityContext.runAsUser.orValue(65534)
    # The volume mounts that lack propagation, without which a container would not see a restarted sidecar's mount.
    # This CEL has no flatten(), so the lists are joined and split.
    - name: mountPaths
      expression: >-
        {'containers': object.spec.containers, 'initContainers': object.spec.?initContainers.orValue([])}
          .transformList(field, containers, containers.transformList(i, c, c.?volumeMounts.orValue([]).transformList(j, m,
            m.name in variables.names && m.?mountPropagation.orValue('None') == 'None',
            '/spec/%s/%d/volumeMounts/%d'.format([field, i, j])
          ).join(' ')).join(' ')).join(' ').split(' ').filter(path, path != '')
  mutations:
    # Not an ApplyConfiguration, which fails for a pod that sets a variable twice.
    # The sidecars go first, so that init containers find the mounts. A container's name has at most 63 characters.
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          variables.mountPaths.map(path, JSONPatch{op: 'add', path: path + '/mountPropagation', value: 'HostToContainer'}) +
          (has(object.spec.initContainers) ? [] : [JSONPatch{op: 'add', path: '/spec/initContainers', value: []}]) +
          variables.volumes.transformList(i, v, JSONPatch{
            op: 'add',
            path: '/spec/initContainers/' + string(i),
            value: Object.spec.initContainers{
              name: 'memfsd-' + (size(v.name) <= 56 ? v.name : string(i)),
              image: variables.image,
              args: ['mount', '/mnt/scratch', '--csi'] +
                (variables.sizes[i] > 0 ? ['--size', string(variables.sizes[i])] : []),
              restartPolicy: 'Always',
              terminationMessagePolicy: 'FallbackToLogsOnError',
              startupProbe: Object.spec.initContainers.startupProbe{
                exec: Object.spec.initContainers.startupProbe.exec{
                  command: ['memfsd', 'status', '/mnt/scratch', '--wait', '30']
                },
                periodSeconds: 1,
                timeoutSeconds: 35
              },
              resources: Object.spec.initContainers.resources{
                requests: {'cpu': '10m', 'memory': variables.memories[i]},
                limits: {'memory': variables.memories[i]}
              },
              securityContext: Object.spec.initContainers.securityContext{
                runAsUser: variables.user,
                runAsNonRoot: variables.user != 0,
                allowPrivilegeEscalation: false,
                readOnlyRootFilesystem: true,
                capabilities: Object.spec.initContainers.securityContext.capabilities{drop: ['ALL']},
                seccompProfile: Object.spec.initContainers.securityContext.seccompProfile{type: 'RuntimeDefault'}
              },
              volumeMounts: [Object.spec.initContainers.volumeMounts{
                name: v.name,
                mountPath: '/mnt',
                mountPropagation: 'HostToContainer'
              }]
            }
          })
---
apiVersion: admissionregistration.k8s.io/v1beta1
kind: MutatingAdmissionPolicyBinding
metadata:
  name: memfsd-sidecar
spec:
  policyName: memfsd-sidecar
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: memfsd-sidecar
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [""]
        apiVersions: [v1]
        operations: [CREATE]
        resources: [pods]
  matchConditions:
    - name: uses-memfsd
      expression: object.spec.?volumes.orValue([]).exists(v, v.?csi.driver.orValue('') == 'memfsd.csi')
  variables:
    - name: unserved
      expression: >-
        object.spec.volumes.filter(v,
          v.?csi.driver.orValue('') == 'memfsd.csi' &&
          v.csi.?volumeAttributes.orValue({}).exists(key, key in ['memory', 'size']) &&
          !(object.spec.containers + object.spec.?initContainers.orValue([])).exists(c,
            c.?volumeMounts.orValue([]).exists(m, m.name == v.name) && (
              c.?env.orValue([]).exists(e, e.name == 'MEMFSD_CSI' ||
                e.name == 'MEMFSD_OPTIONS' && e.?value.orValue('').matches(r'\bcsi\b')) ||
              (c.?command.orValue([]) + c.?args.orValue([])).join(' ').matches(r'(^|\s)(--|-o\s?(\S*,)?)csi($|[\s,=])'))))
  validations:
    - expression: size(variables.unserved) == 0
      messageExpression: >-
        'the volume ' + variables.unserved[0].name + ' gets no sidecar: ' +
        'memory must be a quantity of at least 128Mi, and size one of at least 4Ki that is less than memory.'
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: memfsd-sidecar
spec:
  policyName: memfsd-sidecar
  validationActions: [Deny]
