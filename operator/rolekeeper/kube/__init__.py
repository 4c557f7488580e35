"""All talk with Kubernetes."""
