"""The controllers that converge Keycloak."""
