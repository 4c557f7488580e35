apiVersion: apps/v1
kind: Deployment
metadata:
  name: rolekeeper
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "rolekeeper.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.replicas | int }}
  selector:
    matchLabels:
      {{- include "rolekeeper.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "rolekeeper.labels" . | fromYaml) (.Values.podLabels | default dict) | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: rolekeeper
      {{- include "rolekeeper.pod" (dict "Values" .Values "selector" (include "rolekeeper.selector" .)) | nindent 6 }}
      containers:
        - name: operator
          {{- include "rolekeeper.container" . | nindent 10 }}
          args: [run, --listen, ":8080"]
          env:
            - name: ROLEKEEPER_BASE_NAMESPACE
              value: {{ include "rolekeeper.baseNamespace" . | quote }}
            - name: ROLEKEEPER_ROLE_QUOTA
              value: {{ .Values.roles.quota | int64 | quote }}
            - name: ROLEKEEPER_SHARD_GRACE
              value: {{ .Values.ruleCache.shardGrace | quote }}
            {{- with .Values.keycloak.url }}
            - name: ROLEKEEPER_KEYCLOAK_URL
              value: {{ quote . }}
            {{- end }}
            - name: ROLEKEEPER_REALM
              value: {{ .Values.keycloak.realm | quote }}
            - name: ROLEKEEPER_CLIENT
              value: {{ .Values.keycloak.client | quote }}
            {{- with .Values.keycloak.redirectUris }}
            - name: ROLEKEEPER_REDIRECT_URIS
              value: {{ join " " . | quote }}
            {{- end }}
            - name: ROLEKEEPER_PASSWORD_GRANTS
              value: {{ .Values.keycloak.passwordGrants | quote }}
            - name: ROLEKEEPER_KEYCLOAK_RESYNC
              value: {{ .Values.keycloak.resync | quote }}
            {{- if (.Values.console).enabled }}
            - name: ROLEKEEPER_CONSOLE_URL
              value: {{ include "rolekeeper.console.url" . | quote }}
            {{- end }}
            - name: ROLEKEEPER_KEYCLOAK_WORKLOAD
              value: {{ .Values.keycloak.workload | quote }}
            {{- with .Values.keycloak.container }}
            - name: ROLEKEEPER_KEYCLOAK_CONTAINER
              value: {{ quote . }}
            {{- end }}
            - name: ROLEKEEPER_MANAGE_WORKLOAD
              value: {{ .Values.keycloak.manageWorkload | quote }}
            {{- with .Values.keycloak.restartWindow }}
            - name: ROLEKEEPER_RESTART_WINDOW
              value: {{ quote . }}
            {{- end }}
            - name: ROLEKEEPER_ROLLOUT_TIMEOUT
              value: {{ .Values.keycloak.rolloutTimeout | quote }}
            - name: ROLEKEEPER_TRUSTSTORE_MOUNT_PATH
              value: {{ .Values.truststore.mountPath | quote }}
            - name: ROLEKEEPER_CA_REMOVAL_GRACE
              value: {{ .Values.truststore.caRemovalGrace | quote }}
            - name: ROLEKEEPER_CA_OVERLAP
              value: {{ .Values.truststore.caOverlap | default "0s" | quote }}
            - name: ROLEKEEPER_LOG_LEVEL
              value: {{ .Values.log.level | quote }}
            - name: ROLEKEEPER_LOG_FORMAT
              value: {{ .Values.log.format | quote }}
            {{- with .Values.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          {{- with .Values.resources }}
          resources:
            {{- toYaml . | nindent 12 }}
          {{- end }}
