"""Identity resources and their Secrets, ready for `cluster.apply`."""

from rolekeeper.api.names import BASE_NAMESPACE, CREDENTIAL_LABEL, IDENTITY_API_VERSION


def identity(kind, name, /, **spec):
    """A field given as None is left out."""
    return {
        "apiVersion": IDENTITY_API_VERSION,
        "kind": kind,
        "metadata": {"name": name, "namespace": BASE_NAMESPACE},
        "spec": {field: value for field, value in spec.items() if value is not None},
    }


def secret(name, purpose=None, /, **data):
    labels = {CREDENTIAL_LABEL: purpose} if purpose else {}
    metadata = {"name": name, "namespace": BASE_NAMESPACE, "labels": labels}
    return {"apiVersion": "v1", "kind": "Secret", "metadata": metadata, "stringData": data}
