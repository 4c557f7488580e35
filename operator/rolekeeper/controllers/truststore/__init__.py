"""The reconciler that keeps Keycloak's truststore, and what it needs to know of workloads."""
