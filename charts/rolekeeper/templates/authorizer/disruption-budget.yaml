{{- if .Values.authorizer.enabled }}
{{ include "rolekeeper.server.disruptionBudget" (set (pick . "Values" "Release" "Chart") "component" "authorizer") }}
{{- end }}
