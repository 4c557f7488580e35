apiVersion: identity.rolekeeper.io/v1
kind: UserGroup
metadata: {name: noc, namespace: eda-system}
spec:
  roles: [alarm-viewer, "eda:fabric-viewer"]
---
apiVersion: identity.rolekeeper.io/v1
kind: UserGroup
metadata: {name: design, namespace: eda-system}
spec:
  roles: ["eda:fabric-viewer"]
