apiVersion: core.eda.nokia.com/v1
kind: ClusterRole
metadata: {name: alarm-viewer, namespace: eda-system}
spec:
  urlRules:
    - {path: /core/alarm/v2/alarms, permissions: read}
---
apiVersion: core.eda.nokia.com/v1
kind: Role
metadata: {name: fabric-viewer, namespace: eda}
spec:
  resourceRules:
    - apiGroups: [fabrics.eda.nokia.com/*]
      resources: [fabrics]
      permissions: read
  tableRules:
    - {path: .namespace.node, permissions: read}
