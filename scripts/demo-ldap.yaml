apiVersion: identity.rolekeeper.io/v1
kind: UserGroup
metadata:
  name: net-ops
  namespace: eda-system
spec:
  federation: ldaps
  name: Net Ops
  roles: [observer, "eda:fabric-editor"]
