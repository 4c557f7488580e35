# The operator creates this role. To keep it in Git all the same, tell each tool never to delete it, since the
# API server would refuse. The User admin and the UserGroup system-administrator need the same annotations.
apiVersion: core.eda.nokia.com/v1
kind: ClusterRole
metadata:
  name: system-administrator
  namespace: eda-system
  annotations:
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    kustomize.toolkit.fluxcd.io/prune: disabled
    helm.sh/resource-policy: keep
spec:
  description: Full access.
  resourceRules:
    - apiGroups: ["*"]
      resources: ["*"]
      permissions: readWrite
  tableRules:
    - path: .**
      permissions: read
  urlRules:
    - path: /**
      permissions: readWrite
