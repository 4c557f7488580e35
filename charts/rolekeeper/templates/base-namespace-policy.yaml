{{- if .Values.admissionPolicies.enabled }}
{{- $base := include "rolekeeper.baseNamespace" . -}}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: rolekeeper-base-namespace
  labels:
    {{- include "rolekeeper.labels" . | nindent 4 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      # Creation only: one that exists already is ignored, and must stay possible to tidy away.
      - apiGroups: [core.eda.nokia.com]
        apiVersions: ["*"]
        resources: [clusterroles]
        operations: [CREATE]
  validations:
    - expression: request.namespace == '{{ $base }}'
      reason: Forbidden
      message: >-
        A ClusterRole counts only in namespace {{ $base }}: set metadata.namespace to that, or use a Role.
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: rolekeeper-base-namespace
  labels:
    {{- include "rolekeeper.labels" . | nindent 4 }}
spec:
  policyName: rolekeeper-base-namespace
  validationActions: [Deny]
{{- end }}
