# The sample policy of `make demo-console`.
apiVersion: core.eda.nokia.com/v1
kind: ClusterRole
metadata: {name: observer, namespace: eda-system}
spec:
  description: Looks at the network, and changes nothing.
  resourceRules:
    - {apiGroups: [fabrics.eda.nokia.com/*, routing.eda.nokia.com/*], resources: ["*"], permissions: read}
  urlRules:
    - {path: /core/alarm/**, permissions: read}
---
apiVersion: core.eda.nokia.com/v1
kind: ClusterRole
metadata: {name: alarm-operator, namespace: eda-system}
spec:
  description: Acknowledges and suppresses alarms.
  tableRules:
    - {path: .namespace.alarms.**, permissions: read}
  urlRules:
    - {path: /core/alarm/**, permissions: readWrite}
---
apiVersion: core.eda.nokia.com/v1
kind: ClusterRole
metadata: {name: help-desk, namespace: eda-system}
spec:
  description: Resets passwords, unlocks accounts and ends sessions.
  urlRules:
    - {path: /core/admin/**, permissions: read}
    - {path: /core/admin/users/**, permissions: readWrite}
    - {path: /core/admin/sessions/**, permissions: readWrite}
---
apiVersion: core.eda.nokia.com/v1
kind: ClusterRole
metadata:
  name: no-node-config
  namespace: eda-system
  # As Flux marks what it applies, so the pages show this one read-only.
  labels: {kustomize.toolkit.fluxcd.io/name: access, kustomize.toolkit.fluxcd.io/namespace: flux-system}
spec:
  description: Keeps contractors out of the nodes' configuration.
  urlRules:
    - {path: /core/nodeconfig/**, permissions: none}
---
apiVersion: core.eda.nokia.com/v1
kind: Role
metadata: {name: fabric-designer, namespace: lab}
spec:
  description: Builds fabrics in the lab.
  resourceRules:
    - {apiGroups: [fabrics.eda.nokia.com/*], resources: [fabrics], permissions: readWrite}
---
apiVersion: identity.rolekeeper.io/v1
kind: UserGroup
metadata: {name: noc, namespace: eda-system}
spec: {roles: [observer, alarm-operator]}
---
apiVersion: identity.rolekeeper.io/v1
kind: UserGroup
metadata: {name: design, namespace: eda-system}
spec: {roles: [observer, "lab:fabric-designer"]}
---
apiVersion: identity.rolekeeper.io/v1
kind: UserGroup
metadata: {name: contractors, namespace: eda-system}
spec: {roles: [observer, no-node-config]}
---
apiVersion: identity.rolekeeper.io/v1
kind: UserGroup
metadata: {name: help-desk, namespace: eda-system}
spec: {roles: [help-desk, observer, alarm-operator]}
---
apiVersion: identity.rolekeeper.io/v1
kind: UserGroup
metadata: {name: corp-on-call, namespace: eda-system}
spec: {federation: corp, name: on-call, roles: [alarm-operator]}
