{{- if .Values.admissionPolicies.enabled }}
{{- $wayOut := "To lift this protection on purpose: kubectl delete validatingadmissionpolicybinding rolekeeper-system-administrator" -}}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: rolekeeper-system-administrator
  labels:
    {{- include "rolekeeper.labels" . | nindent 4 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    # Not by resourceNames, which a deletion by collection would bypass.
    resourceRules:
      - apiGroups: [core.eda.nokia.com]
        apiVersions: ["*"]
        resources: [clusterroles]
        operations: [CREATE, UPDATE, DELETE]
      # Deleting a CRD removes its objects without admission.
      - apiGroups: [apiextensions.k8s.io]
        apiVersions: ["*"]
        resources: [customresourcedefinitions]
        operations: [DELETE]
  matchConditions:
    - name: the-role-or-its-crd
      expression: >-
        request.resource.resource == 'customresourcedefinitions'
        ? oldObject.metadata.name == 'clusterroles.core.eda.nokia.com'
        : request.namespace == '{{ include "rolekeeper.baseNamespace" . }}'
        && (oldObject != null ? oldObject : object).metadata.name == 'system-administrator'
  variables:
    - name: isCRD
      expression: request.resource.resource == 'customresourcedefinitions'
    - name: deleting
      expression: request.operation == 'DELETE'
    {{- /* Every field is read as optional: EDA's own CRD requires less than ours. */}}
    {{- range list "resourceRules" "urlRules" "tableRules" }}
    - name: {{ . }}
      expression: object.?spec.?{{ . }}.orValue([])
    {{- end }}
    - name: readWrite
      expression: "['readWrite', 'ReadWrite', 'readwrite']"
  validations:
    - expression: "!variables.isCRD"
      reason: Forbidden
      message: >-
        Deleting this CRD would delete every ClusterRole, system-administrator included.
        {{ $wayOut }}
    # A namespace that is being deleted must be able to finish.
    - expression: variables.isCRD || !variables.deleting || has(namespaceObject.metadata.deletionTimestamp)
      reason: Forbidden
      message: >-
        system-administrator cannot be deleted.
        {{ $wayOut }}
    - expression: >-
        variables.deleting || variables.resourceRules.exists(rule,
        rule.?permissions.orValue('') in variables.readWrite
        && rule.?apiGroups.orValue([]).exists(group, group in ['*', '*/*'])
        && '*' in rule.?resources.orValue([]))
      reason: Forbidden
      message: >-
        spec.resourceRules of system-administrator must keep readWrite on apiGroups '*' and resources '*'.
        {{ $wayOut }}
    - expression: >-
        variables.deleting || variables.urlRules.exists(rule,
        rule.?permissions.orValue('') in variables.readWrite && rule.?path.orValue('') in ['/**', '/**/'])
      reason: Forbidden
      message: >-
        spec.urlRules of system-administrator must keep readWrite on '/**'.
        {{ $wayOut }}
    - expression: >-
        variables.deleting || variables.tableRules.exists(rule,
        rule.?permissions.orValue('') in ['read', 'Read'] && rule.?path.orValue('') == '.**')
      reason: Forbidden
      message: >-
        spec.tableRules of system-administrator must keep read on '.**'.
        {{ $wayOut }}
    - expression: >-
        variables.deleting || [variables.resourceRules, variables.urlRules, variables.tableRules].all(rules,
        rules.all(rule, !(rule.?permissions.orValue('') in ['none', 'None'])))
      reason: Forbidden
      message: >-
        system-administrator cannot have a 'none' rule: put that in a role of its own.
        {{ $wayOut }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: rolekeeper-system-administrator
  labels:
    {{- include "rolekeeper.labels" . | nindent 4 }}
spec:
  policyName: rolekeeper-system-administrator
  validationActions: [Deny]
{{- end }}
