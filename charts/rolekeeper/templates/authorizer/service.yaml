{{- if .Values.authorizer.enabled }}
{{ include "rolekeeper.server.service" (set (pick . "Values" "Release" "Chart") "component" "authorizer") }}
{{- end }}
