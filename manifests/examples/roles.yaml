apiVersion: core.eda.nokia.com/v1
kind: ClusterRole
metadata:
  name: alarm-operator
  namespace: eda-system
spec:
  description: Handles alarms in every namespace, and sees the nodes that raise them.
  resourceRules:
    - apiGroups: [core.eda.nokia.com/*]
      resources: [toponodes, topolinks]
      permissions: read
  tableRules:
    - path: .namespace.alarms.**
      permissions: read
  urlRules:
    - path: /core/alarm/**
      permissions: readWrite
---
apiVersion: core.eda.nokia.com/v1
kind: Role
metadata:
  name: fabric-designer
  namespace: default
spec:
  description: Proposes changes to fabrics in one namespace, and cannot commit them.
  resourceRules:
    - apiGroups: [fabrics.eda.nokia.com/*]
      resources: [fabrics]
      permissions: readPropose
