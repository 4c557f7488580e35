{{- if and .Values.authorizer.enabled .Values.metrics.serviceMonitor.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: rolekeeper-authorizer
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- merge (include "rolekeeper.authorizer.labels" . | fromYaml) (.Values.metrics.serviceMonitor.labels | default dict) | toYaml | nindent 4 }}
spec:
  selector:
    matchLabels:
      {{- include "rolekeeper.authorizer.selector" . | nindent 6 }}
  endpoints:
    - port: http
{{- end }}
