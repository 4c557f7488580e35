{{- if (.Values.console).enabled }}
{{ include "rolekeeper.server.service" (set (pick . "Values" "Release" "Chart") "component" "console") }}
{{- end }}
