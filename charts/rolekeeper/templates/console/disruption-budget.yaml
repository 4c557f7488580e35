{{- if (.Values.console).enabled }}
{{ include "rolekeeper.server.disruptionBudget" (set (pick . "Values" "Release" "Chart") "component" "console") }}
{{- end }}
