# Both read the GitRepository that `flux bootstrap` makes.
apiVersion: helm.toolkit.fluxcd.io/v2
kind: HelmRelease
metadata:
  name: rolekeeper
  namespace: flux-system
spec:
  interval: 10m
  releaseName: rolekeeper
  targetNamespace: eda-system
  storageNamespace: eda-system
  install:
    createNamespace: true
  chart:
    spec:
      chart: ./charts/rolekeeper
      # Otherwise a change to the chart arrives only with a new version in Chart.yaml.
      reconcileStrategy: Revision
      sourceRef: {kind: GitRepository, name: flux-system}
  values:
    image:
      repository: REGISTRY/rolekeeper
---
# Your roles, groups, users and directories. It is retried until the release has brought the CRDs.
apiVersion: kustomize.toolkit.fluxcd.io/v1
kind: Kustomization
metadata:
  name: access
  namespace: flux-system
spec:
  interval: 10m
  retryInterval: 30s
  timeout: 5m
  sourceRef: {kind: GitRepository, name: flux-system}
  path: ./access
  # Without pruning, a role that left Git would go on granting.
  prune: true
  wait: true
