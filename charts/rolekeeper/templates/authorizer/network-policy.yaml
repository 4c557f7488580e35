{{- if and .Values.authorizer.enabled .Values.networkPolicy.enabled }}
{{ include "rolekeeper.server.networkPolicy" (set (pick . "Values" "Release" "Chart") "component" "authorizer") }}
{{- end }}
