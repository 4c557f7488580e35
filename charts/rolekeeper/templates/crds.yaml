{{- /*
Helm never upgrades a chart's crds/ folder, so these are templates, each marked to outlive the release.
They are read as files because their text is not ours to template.
*/}}
{{- range $path, $_ := .Files.Glob "files/crds/*.yaml" }}
{{- if or $.Values.crds.installRoles (not (hasSuffix ".core.eda.nokia.com.yaml" $path)) }}
---
{{ $.Files.Get $path }}
{{- end }}
{{- end }}
