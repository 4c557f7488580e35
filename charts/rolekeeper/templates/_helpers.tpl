{{/* Objects have fixed names, since a cluster has one set of CRDs and so one rolekeeper. */}}

{{- define "rolekeeper.baseNamespace" -}}
{{ .Values.baseNamespace | default .Release.Namespace }}
{{- end }}

{{- define "rolekeeper.selector" -}}
app.kubernetes.io/name: rolekeeper
app.kubernetes.io/component: operator
{{- end }}

{{- define "rolekeeper.labels" -}}
{{ include "rolekeeper.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
{{- end }}

{{/* Egress rules. A policy sees the Pod's port, and OpenShift's DNS Pods listen on 5353. */}}
{{- define "rolekeeper.dns" -}}
- ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
- ports: [{port: 5353, protocol: UDP}, {port: 5353, protocol: TCP}]
  to:
    - namespaceSelector:
        matchLabels:
          kubernetes.io/metadata.name: openshift-dns
{{- end }}
