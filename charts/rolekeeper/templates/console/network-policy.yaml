{{- if and (.Values.console).enabled .Values.networkPolicy.enabled }}
{{ include "rolekeeper.server.networkPolicy" (set (pick . "Values" "Release" "Chart") "component" "console") }}
{{- end }}
