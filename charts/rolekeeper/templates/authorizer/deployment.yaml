{{- if .Values.authorizer.enabled }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: rolekeeper-authorizer
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "rolekeeper.authorizer.labels" . | nindent 4 }}
spec:
  # No replicas, so that an upgrade does not undo the autoscaler's work.
  selector:
    matchLabels:
      {{- include "rolekeeper.authorizer.selector" . | nindent 6 }}
  strategy:
    rollingUpdate: {maxUnavailable: 0}
  template:
    metadata:
      labels:
        {{- merge (include "rolekeeper.authorizer.labels" . | fromYaml) (.Values.podLabels | default dict) | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: rolekeeper-authorizer
      {{- include "rolekeeper.pod" (dict "Values" .Values "selector" (include "rolekeeper.authorizer.selector" .)) | nindent 6 }}
      containers:
        - name: authorizer
          {{- include "rolekeeper.container" . | nindent 10 }}
          args:
            - serve
            - --listen
            - ":8080"
            {{- with .Values.authorizer.extraClients }}
            {{- range prepend . $.Values.keycloak.client }}
            - {{ printf "--client=%s" . | quote }}
            {{- end }}
            {{- end }}
            {{- range .Values.authorizer.publicPaths }}
            - {{ printf "--public-path=%s" . | quote }}
            {{- end }}
          env:
            - name: ROLEKEEPER_BASE_NAMESPACE
              value: {{ include "rolekeeper.baseNamespace" . | quote }}
            - name: ROLEKEEPER_ISSUER
              value: {{ .Values.authorizer.issuer | quote }}
            - name: ROLEKEEPER_CLIENT
              value: {{ .Values.keycloak.client | quote }}
            {{- with .Values.authorizer.audience }}
            - name: ROLEKEEPER_AUDIENCE
              value: {{ quote . }}
            {{- end }}
            {{- with .Values.authorizer.requestHeaders }}
            - name: ROLEKEEPER_REQUEST_HEADERS
              value: {{ quote . }}
            {{- end }}
            {{- if .Values.authorizer.allowPreflight }}
            - name: ROLEKEEPER_ALLOW_PREFLIGHT
              value: "true"
            {{- end }}
            {{- with .Values.authorizer.jwksUrl }}
            - name: ROLEKEEPER_JWKS_URL
              value: {{ quote . }}
            {{- end }}
            {{- if .Values.authorizer.issuerCAConfigMap }}
            - name: ROLEKEEPER_ISSUER_CA
              value: /etc/rolekeeper/issuer/ca.crt
            {{- end }}
            - name: ROLEKEEPER_TRUST_REALM_ROLES
              value: {{ .Values.authorizer.trustRealmRoles | quote }}
            - name: ROLEKEEPER_MAX_POLICY_AGE
              value: {{ .Values.authorizer.maxPolicyAge | default "0s" | quote }}
            - name: ROLEKEEPER_LOG_LEVEL
              value: {{ .Values.log.level | quote }}
            - name: ROLEKEEPER_LOG_FORMAT
              value: {{ .Values.log.format | quote }}
            {{- with .Values.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          lifecycle:
            # Requests keep coming until every node has dropped the endpoint.
            preStop:
              sleep: {seconds: 5}
          resources:
            {{- toYaml .Values.authorizer.resources | nindent 12 }}
      {{- with .Values.authorizer.issuerCAConfigMap }}
          volumeMounts:
            - {name: issuer-ca, mountPath: /etc/rolekeeper/issuer, readOnly: true}
      volumes:
        - name: issuer-ca
          configMap:
            name: {{ quote . }}
      {{- end }}
{{- end }}
