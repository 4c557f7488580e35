{{- define "rolekeeper.console.args" }}
{{- range .Values.console.trustedProxies }}
- {{ printf "--trusted-proxy=%s" . | quote }}
{{- end }}
{{- end }}

{{- define "rolekeeper.console.env" }}
- name: ROLEKEEPER_PUBLIC_URL
  value: {{ include "rolekeeper.console.url" . | quote }}
- name: ROLEKEEPER_KEYCLOAK_URL
  value: {{ .Values.keycloak.url | quote }}
- name: ROLEKEEPER_KEYCLOAK_SECRET
  value: {{ include "rolekeeper.console.keycloakSecret" . | quote }}
- name: ROLEKEEPER_REALM
  value: {{ .Values.keycloak.realm | quote }}
- name: ROLEKEEPER_PREVENT_ESCALATION
  value: {{ dig "preventEscalation" true .Values.console | quote }}
{{- end }}

{{- if (.Values.console).enabled }}
{{- $server := set (pick . "Values" "Release" "Chart") "component" "console" }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "rolekeeper.server.metadata" $server | nindent 2 }}
spec:
  replicas: {{ dig "replicas" 2 .Values.console | int }}
  {{- include "rolekeeper.server.deploymentSpec" (set $server "command" "console") | nindent 2 }}
{{- end }}
