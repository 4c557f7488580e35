"""`rolekeeper status`."""

from dataclasses import asdict

import typer

from rolekeeper.api.names import BASE_NAMESPACE
from rolekeeper.cli.cluster import with_cluster
from rolekeeper.cli.options import BaseNamespace, Format, Output
from rolekeeper.cli.output.terminal import NO, print_json, print_table


def status(base_namespace: BaseNamespace = BASE_NAMESPACE, output: Output = Format.TEXT) -> None:
    """Show whether the operator, the cache, the protection and the truststore are healthy. Exits 1 if not."""
    from rolekeeper.kube.health import examine

    parts = with_cluster(lambda kube: examine(kube, base_namespace), "Asking the cluster")
    healthy = all(part.healthy for part in parts)
    if output is Format.JSON:
        print_json({"healthy": healthy, "parts": [asdict(part) for part in parts]})
    else:
        rows = ((part.name, "yes" if part.healthy else "NO", part.message) for part in parts)
        print_table(("part", "healthy", "message"), rows)
    if not healthy:
        raise typer.Exit(NO)
