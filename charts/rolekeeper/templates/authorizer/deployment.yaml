{{- define "rolekeeper.authorizer.args" }}
{{- range .Values.authorizer.publicPaths }}
- {{ printf "--public-path=%s" . | quote }}
{{- end }}
{{- end }}

{{- define "rolekeeper.authorizer.env" }}
{{- with .Values.authorizer.requestHeaders }}
- name: ROLEKEEPER_REQUEST_HEADERS
  value: {{ quote . }}
{{- end }}
{{- if .Values.authorizer.allowPreflight }}
- name: ROLEKEEPER_ALLOW_PREFLIGHT
  value: "true"
{{- end }}
{{- end }}

{{- if .Values.authorizer.enabled }}
{{- $server := set (pick . "Values" "Release" "Chart") "component" "authorizer" }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "rolekeeper.server.metadata" $server | nindent 2 }}
spec:
  # No replicas, so that an upgrade does not undo the autoscaler's work.
  {{- include "rolekeeper.server.deploymentSpec" (set $server "command" "serve") | nindent 2 }}
{{- end }}
