{{/*
What the authorizer and the console share. Each of these takes Values, Release and Chart, and the component's name:
  set (pick . "Values" "Release" "Chart") "component" "console"
*/}}

{{- define "rolekeeper.server.selector" -}}
app.kubernetes.io/name: rolekeeper
app.kubernetes.io/component: {{ .component }}
{{- end }}

{{- define "rolekeeper.server.labels" -}}
{{ include "rolekeeper.server.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
{{- end }}

{{- define "rolekeeper.server.metadata" -}}
name: rolekeeper-{{ .component }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "rolekeeper.server.labels" . | nindent 2 }}
{{- end }}

{{/* A Deployment's spec, but for the replicas. Also takes the command.
The component defines rolekeeper.COMPONENT.args and .env, for what is only its own. */}}
{{- define "rolekeeper.server.deploymentSpec" -}}
{{- $own := get .Values .component -}}
selector:
  matchLabels:
    {{- include "rolekeeper.server.selector" . | nindent 4 }}
strategy:
  rollingUpdate: {maxUnavailable: 0}
template:
  metadata:
    labels:
      {{- merge (include "rolekeeper.server.labels" . | fromYaml) (.Values.podLabels | default dict) | toYaml | nindent 6 }}
    {{- with .Values.podAnnotations }}
    annotations:
      {{- toYaml . | nindent 6 }}
    {{- end }}
  spec:
    serviceAccountName: rolekeeper-{{ .component }}
    {{- include "rolekeeper.pod" (dict "Values" .Values "selector" (include "rolekeeper.server.selector" .)) | nindent 4 }}
    containers:
      - name: {{ .component }}
        {{- include "rolekeeper.container" . | nindent 8 }}
        args:
          - {{ .command }}
          - --listen
          - ":8080"
          {{- with $own.extraClients }}
          {{- range prepend . $.Values.keycloak.client }}
          - {{ printf "--client=%s" . | quote }}
          {{- end }}
          {{- end }}
          {{- with include (printf "rolekeeper.%s.args" .component) . | trim }}
          {{- nindent 10 . }}
          {{- end }}
        env:
          - name: ROLEKEEPER_BASE_NAMESPACE
            value: {{ include "rolekeeper.baseNamespace" . | quote }}
          - name: ROLEKEEPER_ISSUER
            value: {{ $own.issuer | quote }}
          - name: ROLEKEEPER_CLIENT
            value: {{ .Values.keycloak.client | quote }}
          {{- with $own.audience }}
          - name: ROLEKEEPER_AUDIENCE
            value: {{ quote . }}
          {{- end }}
          {{- with include (printf "rolekeeper.%s.env" .component) . | trim }}
          {{- nindent 10 . }}
          {{- end }}
          {{- with $own.jwksUrl }}
          - name: ROLEKEEPER_JWKS_URL
            value: {{ quote . }}
          {{- end }}
          {{- if $own.issuerCAConfigMap }}
          - name: ROLEKEEPER_ISSUER_CA
            value: /etc/rolekeeper/issuer/ca.crt
          {{- end }}
          - name: ROLEKEEPER_TRUST_REALM_ROLES
            value: {{ $own.trustRealmRoles | default false | quote }}
          - name: ROLEKEEPER_MAX_POLICY_AGE
            value: {{ $own.maxPolicyAge | default "0s" | quote }}
          - name: ROLEKEEPER_LOG_LEVEL
            value: {{ .Values.log.level | quote }}
          - name: ROLEKEEPER_LOG_FORMAT
            value: {{ .Values.log.format | quote }}
          {{- with .Values.extraEnv }}
          {{- toYaml . | nindent 10 }}
          {{- end }}
        lifecycle:
          # Requests keep coming until every node has dropped the endpoint.
          preStop:
            sleep: {seconds: 5}
        resources:
          {{- $own.resources | default dict | toYaml | nindent 10 }}
    {{- with $own.issuerCAConfigMap }}
        volumeMounts:
          - {name: issuer-ca, mountPath: /etc/rolekeeper/issuer, readOnly: true}
    volumes:
      - name: issuer-ca
        configMap:
          name: {{ quote . }}
    {{- end }}
{{- end }}

{{- define "rolekeeper.server.service" -}}
apiVersion: v1
kind: Service
metadata:
  {{- include "rolekeeper.server.metadata" . | nindent 2 }}
spec:
  selector:
    {{- include "rolekeeper.server.selector" . | nindent 4 }}
  ports:
    - name: http
      port: 8080
      targetPort: http
{{- end }}

{{- define "rolekeeper.server.disruptionBudget" -}}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "rolekeeper.server.metadata" . | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "rolekeeper.server.selector" . | nindent 6 }}
{{- end }}

{{- define "rolekeeper.server.serviceMonitor" -}}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: rolekeeper-{{ .component }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- merge (include "rolekeeper.server.labels" . | fromYaml) (.Values.metrics.serviceMonitor.labels | default dict) | toYaml | nindent 4 }}
spec:
  selector:
    matchLabels:
      {{- include "rolekeeper.server.selector" . | nindent 6 }}
  endpoints:
    - port: http
{{- end }}

{{- define "rolekeeper.server.networkPolicy" -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "rolekeeper.server.metadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "rolekeeper.server.selector" . | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{port: http}]
      {{- with get .Values.networkPolicy (printf "%sFrom" .component) }}
      # The metrics are on the same port.
      from:
        {{- concat . ($.Values.networkPolicy.metricsFrom | default list) | toYaml | nindent 8 }}
      {{- end }}
  egress:
    {{- include "rolekeeper.dns" . | nindent 4 }}
    # For Keycloak.
    - to:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: {{ include "rolekeeper.baseNamespace" . | quote }}
    {{- with .Values.networkPolicy.egress }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
{{- end }}

{{/* The ServiceAccount and its Role in the base namespace. That comes last, so that the caller can add rules. */}}
{{- define "rolekeeper.server.rbac" -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "rolekeeper.server.metadata" . | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: rolekeeper-{{ .component }}
  namespace: {{ include "rolekeeper.baseNamespace" . | quote }}
  labels:
    {{- include "rolekeeper.server.labels" . | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: rolekeeper-{{ .component }}
subjects:
  - kind: ServiceAccount
    name: rolekeeper-{{ .component }}
    namespace: {{ .Release.Namespace | quote }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: rolekeeper-{{ .component }}
  namespace: {{ include "rolekeeper.baseNamespace" . | quote }}
  labels:
    {{- include "rolekeeper.server.labels" . | nindent 4 }}
rules:
  # The cache's shards, whose names are not known beforehand.
  - apiGroups: [""]
    resources: [configmaps]
    verbs: [get]
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: [rule-cache]
    verbs: [list, watch]
  # The leader confirms there that the cache is current.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [rolekeeper]
    verbs: [list, watch]
{{- end }}
