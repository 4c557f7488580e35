{{- if .Values.authorizer.enabled }}
{{ include "rolekeeper.server.rbac" (set (pick . "Values" "Release" "Chart") "component" "authorizer") }}
{{- end }}
