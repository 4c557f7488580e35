{{/*
After `helm upgrade --reuse-values` from a release without the console, values.yaml gives no defaults for it.
So `console` and each value in it may be missing, and the templates repeat the defaults that matter.
*/}}

{{- define "rolekeeper.console.url" -}}
{{ .Values.console.publicUrl | trimSuffix "/" }}
{{- end }}

{{- define "rolekeeper.console.keycloakSecret" -}}
{{ .Values.console.keycloakSecret | default "keycloak-admin-secret" }}
{{- end }}
