{{- if .Values.authorizer.enabled }}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: rolekeeper-authorizer
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "rolekeeper.authorizer.labels" . | nindent 4 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "rolekeeper.authorizer.selector" . | nindent 6 }}
{{- end }}
