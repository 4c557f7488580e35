{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: rolekeeper
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "rolekeeper.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels:
      {{- include "rolekeeper.selector" . | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{port: http}]
      {{- with .Values.networkPolicy.metricsFrom }}
      from:
        {{- toYaml . | nindent 8 }}
      {{- end }}
  egress:
    {{- include "rolekeeper.dns" . | nindent 4 }}
    {{- if .Values.keycloak.url }}
    # On any port: a policy sees the Pod's, and the URL has the Service's.
    - to:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: {{ include "rolekeeper.baseNamespace" . | quote }}
    {{- end }}
    {{- with .Values.networkPolicy.egress }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
{{- end }}
