apiVersion: v1
kind: Service
metadata:
  name: rolekeeper-metrics
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "rolekeeper.labels" . | nindent 4 }}
spec:
  # Each replica must be scraped, since only the leader has most metrics, and above all when it is not ready.
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- include "rolekeeper.selector" . | nindent 4 }}
  ports:
    - name: metrics
      port: 8080
      targetPort: http
{{- if .Values.metrics.serviceMonitor.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: rolekeeper
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- merge (include "rolekeeper.labels" . | fromYaml) (.Values.metrics.serviceMonitor.labels | default dict) | toYaml | nindent 4 }}
spec:
  selector:
    matchLabels:
      {{- include "rolekeeper.selector" . | nindent 6 }}
  endpoints:
    - port: metrics
{{- end }}
{{- if .Values.metrics.prometheusRule.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: rolekeeper
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- merge (include "rolekeeper.labels" . | fromYaml) (.Values.metrics.prometheusRule.labels | default dict) | toYaml | nindent 4 }}
spec:
  {{- .Files.Get "files/alerts.yaml" | nindent 2 }}
{{- end }}
