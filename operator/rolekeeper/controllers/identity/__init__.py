"""The reconcilers that converge Keycloak."""
