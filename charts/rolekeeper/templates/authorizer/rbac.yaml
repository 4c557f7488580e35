{{- if .Values.authorizer.enabled }}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: rolekeeper-authorizer
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "rolekeeper.authorizer.labels" . | nindent 4 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: rolekeeper-authorizer
  namespace: {{ include "rolekeeper.baseNamespace" . | quote }}
  labels:
    {{- include "rolekeeper.authorizer.labels" . | nindent 4 }}
rules:
  # The cache's shards, whose names are not known beforehand.
  - apiGroups: [""]
    resources: [configmaps]
    verbs: [get]
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: [rule-cache]
    verbs: [list, watch]
  # The leader confirms there that the cache is current.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [rolekeeper]
    verbs: [list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: rolekeeper-authorizer
  namespace: {{ include "rolekeeper.baseNamespace" . | quote }}
  labels:
    {{- include "rolekeeper.authorizer.labels" . | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: rolekeeper-authorizer
subjects:
  - kind: ServiceAccount
    name: rolekeeper-authorizer
    namespace: {{ .Release.Namespace | quote }}
{{- end }}
