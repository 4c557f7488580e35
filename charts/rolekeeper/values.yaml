# Where ClusterRoles, the rule cache, the Secrets and Keycloak live. Empty: the release's namespace.
baseNamespace: ""

roles:
  # Roles in one namespace. The newest beyond this grant nothing and deny their scope.
  quota: 2000

ruleCache:
  # How long a shard stays after its last use, for readers that are part-way through.
  shardGrace: 1m

keycloak:
  # deployment/NAME or statefulset/NAME, in the base namespace.
  workload: deployment/eda-keycloak
  # The container that gets the truststore. Empty: the operator finds it.
  container: ""
  # false leaves mounting and restarting to someone else, such as the Keycloak operator.
  manageWorkload: true
  # A rollout that takes longer is reported as stalled.
  rolloutTimeout: 10m

truststore:
  mountPath: /opt/keycloak/conf/truststores/rolekeeper
  # How long the CAs stay trusted after ldap-ca-secret is deleted.
  caRemovalGrace: 2m

crds:
  # The Role and ClusterRole CRDs of core.eda.nokia.com. false where EDA already owns them.
  installRoles: true

admissionPolicies:
  # Protect system-administrator, and refuse ClusterRoles outside the base namespace.
  enabled: true

log:
  # debug, info or warning
  level: info
  # text or json
  format: text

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

# Added to the operator's environment, as in a container's `env`.
extraEnv: []
podAnnotations: {}
podLabels: {}
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
