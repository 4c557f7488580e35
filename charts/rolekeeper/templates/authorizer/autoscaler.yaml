{{- if .Values.authorizer.enabled }}
{{- if gt (int .Values.authorizer.minReplicas) (int .Values.authorizer.maxReplicas) }}
{{- fail "authorizer.minReplicas is above authorizer.maxReplicas" }}
{{- end }}
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  {{- include "rolekeeper.server.metadata" (set (pick . "Values" "Release" "Chart") "component" "authorizer") | nindent 2 }}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: rolekeeper-authorizer}
  minReplicas: {{ .Values.authorizer.minReplicas | int }}
  maxReplicas: {{ .Values.authorizer.maxReplicas | int }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 80}
{{- end }}
