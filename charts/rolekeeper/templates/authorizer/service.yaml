{{- if .Values.authorizer.enabled }}
apiVersion: v1
kind: Service
metadata:
  name: rolekeeper-authorizer
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "rolekeeper.authorizer.labels" . | nindent 4 }}
spec:
  selector:
    {{- include "rolekeeper.authorizer.selector" . | nindent 4 }}
  ports:
    - name: http
      port: 8080
      targetPort: http
{{- end }}
