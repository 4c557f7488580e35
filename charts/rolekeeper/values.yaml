# Where ClusterRoles, the rule cache, the Secrets and Keycloak live. Empty: the release's namespace.
baseNamespace: ""

roles:
  # Roles in one namespace. The newest beyond this grant nothing and deny their scope.
  quota: 2000

ruleCache:
  # How long a shard stays after its last use, for readers that are part-way through.
  shardGrace: 1m

keycloak:
  # Such as http://eda-keycloak:8080. Credentials, and any private CA, go in the Secret keycloak-admin-secret.
  # Empty: users, groups, directories and the password policy are not written to Keycloak.
  url: ""
  # The realm and its login client. Each is created if it is missing.
  realm: eda
  client: eda
  # For a client that the operator creates: where logins may return to, and whether it takes password grants.
  redirectUris: []
  passwordGrants: false
  # How often Keycloak is compared with the resources.
  resync: 30s
  # deployment/NAME or statefulset/NAME, in the base namespace.
  workload: deployment/eda-keycloak
  # The container that gets the truststore. Empty: the operator finds it.
  container: ""
  # false leaves mounting and restarting to someone else, such as the Keycloak operator.
  manageWorkload: true
  # When Keycloak may be restarted, such as "Sat,Sun 22:00-02:00 Europe/Helsinki". Empty: at any time.
  restartWindow: ""
  # A rollout that takes longer is reported as stalled.
  rolloutTimeout: 10m

truststore:
  mountPath: /opt/keycloak/conf/truststores/rolekeeper
  # How long the CAs stay trusted after ldap-ca-secret is deleted.
  caRemovalGrace: 2m
  # How long a CA stays trusted after another has replaced it. An overlap costs a second restart.
  caOverlap: 0s

authorizer:
  # Run `rolekeeper serve` behind the Service rolekeeper-authorizer. It takes tokens issued to keycloak.client.
  enabled: false
  # Required: the realm's URL, exactly as tokens have it in iss, such as https://sso.example.com/realms/eda.
  issuer: ""
  # Where to fetch the issuer's keys. Empty: where the issuer says.
  jwksUrl: ""
  # A ConfigMap in the release's namespace, with that server's CA under ca.crt. Empty: the public CAs.
  issuerCAConfigMap: ""
  # Other clients whose tokens it takes.
  extraClients: []
  # What tokens must have in aud. Empty: it is not checked.
  audience: ""
  # The headers in which the proxy names the request: x-forwarded, or x-original for ingress-nginx.
  requestHeaders: x-forwarded
  # Paths that pass with no token, written as in a URL rule, such as /core/about/health.
  publicPaths: []
  # Let browsers' CORS preflights through with no token.
  allowPreflight: false
  # Also take roles from realm roles named edarole_REFERENCE.
  trustRealmRoles: false
  # Answer 503 once the operator has not confirmed the policy for longer. 0s: never.
  maxPolicyAge: 0s
  # The autoscaler keeps the replicas at 80% of their CPU request. One cannot use more than a core.
  minReplicas: 2
  maxReplicas: 10
  resources:
    requests:
      cpu: 500m
      memory: 192Mi
    limits:
      memory: 1Gi

console:
  # Run `rolekeeper console`, the administrative API, behind the Service rolekeeper-console. It needs keycloak.url.
  enabled: false
  # Required: where its clients reach it, with no path, such as https://access.example.com.
  publicUrl: ""
  # Required: the realm's URL, exactly as tokens have it in iss.
  issuer: ""
  # Refuse a change that brings about access which the caller lacks.
  preventEscalation: true
  # These six are as the authorizer's.
  jwksUrl: ""
  issuerCAConfigMap: ""
  extraClients: []
  audience: ""
  trustRealmRoles: false
  maxPolicyAge: 0s
  # Addresses or CIDRs of the proxies that are believed about a client's address.
  trustedProxies: []
  # A Secret in the base namespace, with Keycloak credentials of its own. Empty: keycloak-admin-secret.
  keycloakSecret: ""
  replicas: 2
  resources:
    requests:
      cpu: 100m
      memory: 192Mi
    limits:
      memory: 1Gi
  # For the host of publicUrl. It routes the API only, and not the metrics or the probes.
  ingress:
    enabled: false
    className: ""
    annotations: {}
    # A Secret in the release's namespace, with that host's certificate. Empty: the Ingress has no tls section.
    tlsSecret: ""

crds:
  # The Role and ClusterRole CRDs of core.eda.nokia.com. false where EDA already owns them.
  installRoles: true

admissionPolicies:
  # Protect the built-in role, group and user, and refuse what counts only in the base namespace elsewhere.
  enabled: true

log:
  # debug, info or warning
  level: info
  # text or json
  format: text

metrics:
  # Both need the Prometheus operator's CRDs. The labels are those that your Prometheus selects by.
  serviceMonitor:
    enabled: false
    labels: {}
  prometheusRule:
    enabled: false
    labels: {}

networkPolicy:
  enabled: false
  # Who may read the metrics, as in a NetworkPolicy's `from`. Empty: anyone.
  metricsFrom: []
  # Who may ask the authorizer, besides those in metricsFrom. Empty: anyone.
  authorizerFrom: []
  # The same for the console.
  consoleFrom: []
  # As in a NetworkPolicy. DNS is always allowed, and with keycloak.url so are the base namespace's Pods.
  egress:
    # The API server, and a Keycloak outside the cluster.
    - ports: [{port: 443}, {port: 6443}]
    # Directories, to explain a TLS failure and to find groups that share a name.
    - ports: [{port: 389}, {port: 636}]

# One leads, and the others stand by.
replicas: 2

image:
  repository: localhost/rolekeeper
  # Empty: the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

resources:
  requests:
    cpu: 50m
    memory: 192Mi
  limits:
    memory: 1Gi

# From here on, for the Pods of the operator, the authorizer and the console.
# As in a container's `env`.
extraEnv: []
podAnnotations: {}
podLabels: {}
priorityClassName: ""
nodeSelector: {}
tolerations: []
# Empty: the replicas prefer different nodes.
affinity: {}
