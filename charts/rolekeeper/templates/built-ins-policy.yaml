{{- if .Values.admissionPolicies.enabled }}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: rolekeeper-built-ins
  labels:
    {{- include "rolekeeper.labels" . | nindent 4 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    # Not by resourceNames, which a deletion by collection would bypass. The CRDs themselves refuse edits.
    resourceRules:
      - apiGroups: [identity.rolekeeper.io]
        apiVersions: ["*"]
        resources: [users, usergroups]
        operations: [DELETE]
  matchConditions:
    - name: a-built-in
      expression: >-
        request.namespace == '{{ include "rolekeeper.baseNamespace" . }}'
        && oldObject.metadata.name == (request.resource.resource == 'users' ? 'admin' : 'system-administrator')
  validations:
    # A namespace that is being deleted must be able to finish.
    - expression: has(namespaceObject.metadata.deletionTimestamp)
      reason: Forbidden
      message: >-
        The User admin and the UserGroup system-administrator are built in, and cannot be deleted.
        To lift this protection on purpose: kubectl delete validatingadmissionpolicybinding rolekeeper-built-ins
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: rolekeeper-built-ins
  labels:
    {{- include "rolekeeper.labels" . | nindent 4 }}
spec:
  policyName: rolekeeper-built-ins
  validationActions: [Deny]
{{- end }}
