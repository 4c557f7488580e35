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
      - apiGroups: [identity.rolekeeper.io]
        apiVersions: ["*"]
        resources: [users, usergroups, federations, passwordpolicies]
        operations: [CREATE]
  validations:
    - expression: request.namespace == '{{ $base }}' || request.kind.kind != 'ClusterRole'
      reason: Forbidden
      message: >-
        A ClusterRole counts only in namespace {{ $base }}: set metadata.namespace to that, or use a Role.
    - expression: request.namespace == '{{ $base }}' || request.kind.kind == 'ClusterRole'
      reason: Forbidden
      messageExpression: >-
        'A ' + request.kind.kind + ' counts only in namespace {{ $base }}: set metadata.namespace to that.'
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
