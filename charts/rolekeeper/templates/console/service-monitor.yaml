{{- if and (.Values.console).enabled .Values.metrics.serviceMonitor.enabled }}
{{ include "rolekeeper.server.serviceMonitor" (set (pick . "Values" "Release" "Chart") "component" "console") }}
{{- end }}
