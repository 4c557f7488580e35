apiVersion: core.eda.nokia.com/v1
kind: ClusterRole
metadata:
  name: observer
  namespace: eda-system
spec:
  description: Reads everything but the administration API
  resourceRules:
    - apiGroups: ["*"]
      resources: ["*"]
      permissions: read
  urlRules:
    - path: /**
      permissions: read
    - path: /core/admin/**
      permissions: none
---
apiVersion: core.eda.nokia.com/v1
kind: Role
metadata:
  name: fabric-editor
  namespace: eda
spec:
  description: Changes the fabrics of this namespace
  resourceRules:
    - apiGroups: [fabrics.eda.nokia.com/*]
      resources: [fabrics]
      permissions: readWrite
