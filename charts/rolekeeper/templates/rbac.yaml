{{- $base := include "rolekeeper.baseNamespace" . -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: rolekeeper
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "rolekeeper.labels" . | nindent 4 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: rolekeeper
  labels:
    {{- include "rolekeeper.labels" . | nindent 4 }}
rules:
  - apiGroups: [core.eda.nokia.com]
    resources: [roles, clusterroles]
    verbs: [get, list, watch]
  - apiGroups: [core.eda.nokia.com]
    resources: [roles/status, clusterroles/status]
    verbs: [patch]
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
  {{- if .Values.keycloak.url }}
  # To tell a deleted resource from a namespace or a CRD that is going, which must leave Keycloak alone.
  - apiGroups: [apiextensions.k8s.io]
    resources: [customresourcedefinitions]
    resourceNames:
      - users.identity.rolekeeper.io
      - usergroups.identity.rolekeeper.io
      - federations.identity.rolekeeper.io
      - passwordpolicies.identity.rolekeeper.io
    verbs: [get]
  - apiGroups: [""]
    resources: [namespaces]
    resourceNames: [{{ $base | quote }}]
    verbs: [get]
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: rolekeeper
  labels:
    {{- include "rolekeeper.labels" . | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: rolekeeper
subjects:
  - kind: ServiceAccount
    name: rolekeeper
    namespace: {{ .Release.Namespace | quote }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: rolekeeper
  namespace: {{ $base | quote }}
  labels:
    {{- include "rolekeeper.labels" . | nindent 4 }}
rules:
  # A server-side apply names its object, so even its creation can be limited by name.
  - apiGroups: [core.eda.nokia.com]
    resources: [clusterroles]
    resourceNames: [system-administrator]
    verbs: [create, patch]
  - apiGroups: [identity.rolekeeper.io]
    resources: [users, usergroups, federations, passwordpolicies]
    verbs: [get, list, watch]
  - apiGroups: [identity.rolekeeper.io]
    resources: [users/status, usergroups/status, federations/status, passwordpolicies/status]
    verbs: [patch]
  {{- if .Values.keycloak.url }}
  - apiGroups: [identity.rolekeeper.io]
    resources: [users]
    resourceNames: [admin]
    verbs: [create, patch]
  - apiGroups: [identity.rolekeeper.io]
    resources: [usergroups]
    resourceNames: [system-administrator]
    verbs: [create, patch]
  # Users and Federations name their own Secrets, and RBAC cannot select by label.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get, list, watch]
  {{- end }}
  # The cache's shards are named after their content, so they cannot be listed here.
  - apiGroups: [""]
    resources: [configmaps]
    verbs: [get, list, watch, create, update, delete]
  # RBAC cannot limit a plain create by name.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [create]
  - apiGroups: [""]
    resources: [secrets]
    resourceNames: [ldap-ca-secret, keycloak-truststore]
    verbs: [get, list, watch]
  - apiGroups: [""]
    resources: [secrets]
    resourceNames: [keycloak-truststore]
    verbs: [update]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [rolekeeper]
    verbs: [get, update]
  {{- if .Values.keycloak.manageWorkload }}
  - apiGroups: [apps]
    resources: [{{ dir .Values.keycloak.workload }}s]
    resourceNames: [{{ base .Values.keycloak.workload | quote }}]
    verbs: [get, list, watch, patch]
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: rolekeeper
  namespace: {{ $base | quote }}
  labels:
    {{- include "rolekeeper.labels" . | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: rolekeeper
subjects:
  - kind: ServiceAccount
    name: rolekeeper
    namespace: {{ .Release.Namespace | quote }}
