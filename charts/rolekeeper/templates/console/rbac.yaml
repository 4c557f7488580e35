{{- if (.Values.console).enabled }}
{{- $server := set (pick . "Values" "Release" "Chart") "component" "console" }}
{{ include "rolekeeper.server.rbac" $server }}
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [rolekeeper]
    verbs: [get]
  - apiGroups: [core.eda.nokia.com]
    resources: [clusterroles]
    verbs: [get, list, create, update, delete]
  - apiGroups: [identity.rolekeeper.io]
    resources: [usergroups, federations]
    verbs: [get, list, create, update, delete]
  - apiGroups: [identity.rolekeeper.io]
    resources: [passwordpolicies]
    verbs: [get, list, create, update]
  # Accounts go straight to Keycloak, so it only changes the Users that are there.
  - apiGroups: [identity.rolekeeper.io]
    resources: [users]
    verbs: [get, list, update, delete]
  # The truststore holds public certificates, which explain a directory's TLS failure.
  - apiGroups: [""]
    resources: [secrets]
    resourceNames: [{{ include "rolekeeper.console.keycloakSecret" . | quote }}, keycloak-truststore, rolekeeper-cookie-key]
    verbs: [get]
  # The operator creates it, since RBAC cannot limit a create by name.
  - apiGroups: [""]
    resources: [secrets]
    resourceNames: [rolekeeper-bind-passwords]
    verbs: [get, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: rolekeeper-console
  labels:
    {{- include "rolekeeper.server.labels" $server | nindent 4 }}
rules:
  - apiGroups: [core.eda.nokia.com]
    resources: [roles]
    verbs: [get, list, create, update, delete]
  # The overview says whether system-administrator is protected.
  - apiGroups: [admissionregistration.k8s.io]
    resources: [validatingadmissionpolicies, validatingadmissionpolicybindings]
    resourceNames: [rolekeeper-system-administrator]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: rolekeeper-console
  labels:
    {{- include "rolekeeper.server.labels" $server | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: rolekeeper-console
subjects:
  - kind: ServiceAccount
    name: rolekeeper-console
    namespace: {{ .Release.Namespace | quote }}
{{- end }}
