{{- if and (.Values.console).enabled ((.Values.console).ingress).enabled }}
{{- $ingress := .Values.console.ingress }}
{{- $host := (urlParse .Values.console.publicUrl).hostname | lower }}
{{- if regexMatch "^[0-9.]+$|:" $host }}
{{- fail "console.ingress needs a host name in console.publicUrl: an Ingress takes no IP address" }}
{{- end }}
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  {{- include "rolekeeper.server.metadata" (set (pick . "Values" "Release" "Chart") "component" "console") | nindent 2 }}
  {{- with $ingress.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- with $ingress.className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- with $ingress.tlsSecret }}
  tls:
    - hosts: [{{ quote $host }}]
      secretName: {{ quote . }}
  {{- end }}
  rules:
    - host: {{ quote $host }}
      http:
        # Not all under /, since the metrics and the probes are on the same port.
        paths:
          {{- $api := list "/core/admin" "/core/access" "/core/about" "/core/httpproxy/v1/keycloak" "/openapi.json" }}
          {{- $pages := list "/" "/access" "/users" "/groups" "/cluster-roles" "/roles" "/transaction" "/federations" "/sessions" "/password-policy" }}
          {{- $others := list "/login" "/callback" "/logged-in" "/logout" "/logged-out" "/password" "/static" "/suggestions" }}
          {{- range concat $api $pages $others }}
          - path: {{ . }}
            pathType: {{ eq . "/" | ternary "Exact" "Prefix" }}
            backend:
              service: {name: rolekeeper-console, port: {name: http}}
          {{- end }}
{{- end }}
