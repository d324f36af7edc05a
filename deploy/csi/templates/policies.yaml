{{- if and .Values.policies.noSubPath (include "memfsd.knowsPolicies" .) }}
{{ .Files.Get "subpath-policy.yaml" }}
{{- end }}
{{- if .Values.policies.sidecar }}
{{- $served := .Capabilities.APIVersions }}
{{- $api := "admissionregistration.k8s.io/v1beta1" }}
{{- if $served.Has "admissionregistration.k8s.io/v1/MutatingAdmissionPolicy" }}
{{- $api = "admissionregistration.k8s.io/v1" }}
{{- end }}
{{- /* Without a cluster, as in "helm template", no kind at all is known. */}}
{{- if and ($served.Has "apps/v1/DaemonSet") (not ($served.Has (print $api "/MutatingAdmissionPolicy"))) }}
{{- fail "policies.sidecar needs the feature gate MutatingAdmissionPolicy, and the API admissionregistration.k8s.io/v1beta1." }}
{{- end }}
{{- /* The image stands in a string of CEL, within one of YAML. */}}
{{- $standard := printf "memfsd:%s" .Chart.AppVersion | quote | squote }}
{{- $chosen := include "memfsd.image" . | quote | quote }}
---
{{ .Files.Get "sidecar-policy.yaml" | replace $standard $chosen | replace "admissionregistration.k8s.io/v1beta1" $api }}
{{- end }}
