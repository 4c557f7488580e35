apiVersion: v2
name: rolekeeper
description: A Kubernetes operator for EDA-style roles, users and Keycloak's truststore
type: application
version: 0.1.0
appVersion: 0.1.0
# ValidatingAdmissionPolicy is stable from 1.30.
kubeVersion: ">=1.30.0-0"
