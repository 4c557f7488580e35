{{- if and .Values.authorizer.enabled .Values.metrics.serviceMonitor.enabled }}
{{ include "rolekeeper.server.serviceMonitor" (set (pick . "Values" "Release" "Chart") "component" "authorizer") }}
{{- end }}
