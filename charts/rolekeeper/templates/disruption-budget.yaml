apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: rolekeeper
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "rolekeeper.labels" . | nindent 4 }}
spec:
  # Neither a single replica nor a broken one may hold up a node's drain.
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "rolekeeper.selector" . | nindent 6 }}
