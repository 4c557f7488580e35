apiVersion: argoproj.io/v1alpha1
kind: Application
metadata:
  name: rolekeeper
  namespace: argocd
spec:
  project: default
  source:
    repoURL: https://git.example.com/platform.git
    targetRevision: main
    path: charts/rolekeeper
    helm:
      values: |
        image:
          repository: REGISTRY/rolekeeper
  destination:
    server: https://kubernetes.default.svc
    namespace: eda-system
  syncPolicy:
    # No pruning: a CRD that left the chart would take its objects with it.
    automated: {prune: false, selfHeal: true}
    syncOptions: [CreateNamespace=true, ServerSideApply=true]
---
# Your roles, groups, users and directories.
apiVersion: argoproj.io/v1alpha1
kind: Application
metadata:
  name: access
  namespace: argocd
spec:
  project: default
  source:
    repoURL: https://git.example.com/platform.git
    targetRevision: main
    path: access
    # Otherwise a denial in a subfolder passes review and never arrives.
    # Remove this if the folder has a kustomization.yaml, which it would switch off.
    directory: {recurse: true}
  destination:
    server: https://kubernetes.default.svc
    namespace: eda-system
  syncPolicy:
    # Without pruning, a role that left Git would go on granting.
    automated: {prune: true, selfHeal: true}
    # On a new cluster the CRDs may come later.
    syncOptions: [ServerSideApply=true, SkipDryRunOnMissingResource=true]
    retry:
      limit: 10
      backoff: {duration: 5s, factor: 2, maxDuration: 3m}
---
# Whatever deploys Keycloak must leave the truststore's volume, mount and digest alone.
apiVersion: argoproj.io/v1alpha1
kind: Application
metadata:
  name: keycloak
  namespace: argocd
spec:
  project: default
  source:
    repoURL: https://git.example.com/platform.git
    targetRevision: main
    path: keycloak
  destination:
    server: https://kubernetes.default.svc
    namespace: eda-system
  syncPolicy:
    automated: {prune: true, selfHeal: true}
    syncOptions: [ServerSideApply=true]
  ignoreDifferences:
    - group: apps
      kind: Deployment
      name: eda-keycloak
      managedFieldsManagers: [rolekeeper]
