{{- if and .Values.authorizer.enabled .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: rolekeeper-authorizer
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "rolekeeper.authorizer.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels:
      {{- include "rolekeeper.authorizer.selector" . | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{port: http}]
      {{- with .Values.networkPolicy.authorizerFrom }}
      # The metrics are on the same port.
      from:
        {{- concat . ($.Values.networkPolicy.metricsFrom | default list) | toYaml | nindent 8 }}
      {{- end }}
  egress:
    {{- include "rolekeeper.dns" . | nindent 4 }}
    # For Keycloak's keys.
    - to:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: {{ include "rolekeeper.baseNamespace" . | quote }}
    {{- with .Values.networkPolicy.egress }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
{{- end }}
