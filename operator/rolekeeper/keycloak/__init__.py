"""All talk with Keycloak, over python-keycloak's connection."""
