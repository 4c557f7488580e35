"""The roles that every group uses, and questions about them."""

import itertools
import random

from testbed.roles import resource, role, table, url

ROLES_PER_NAMESPACE = 1000
_serial = itertools.count()


def namespace_of(number):
    return f"team-{number // ROLES_PER_NAMESPACE}"


def reference_of(number):
    return f"{namespace_of(number)}:role-{number}"


def numbered_role(number, name=None):
    """Ten rules, with every kind of wildcard and a denial of each type."""
    app = f"app{number}"
    return role(
        f"{namespace_of(number)}:{name}" if name else reference_of(number),
        url(f"/core/{app}/**"),
        url(f"/core/{app}/v1/items/*", "readWrite"),
        url(f"/core/{app}/v1/admin/**", "none"),
        url(f"/apps/{app}/status"),
        table(f".namespace.{app}.**"),
        table(f".namespace.{app}.node.secrets.**", "none"),
        table(f".cluster.{app}.*"),
        resource(f"{app}.example.com/*", "*"),
        resource(f"{app}.example.com/v1", "fabrics links", "readWrite"),
        resource(f"{app}.example.com/*", "secrets", "none"),
    )


class Questions:
    """About the roles that are held and one that is not. No path is ever given twice."""

    def __init__(self, held):
        self._apps = [f"app{number}" for number in (*held, max(held) + 1)]
        self._random = random.Random(1)

    def urls(self, count):
        shapes = (
            "/core/{app}/v1/items/{new}",
            "/core/{app}/v1/items/{new}/history",
            "/core/{app}/v1/admin/{new}",
            "/core/{app}/v2/{new}",
            "/apps/{app}/status/{new}",
        )
        return self._of(shapes, ("read", "readWrite"), count)

    def tables(self, count):
        shapes = (
            ".namespace.{app}.node.interface.{new}",
            ".namespace.{app}.node.secrets.{new}",
            ".cluster.{app}.{new}",
            ".cluster.{app}.{new}.state",
        )
        return self._of(shapes, ("read",), count)

    def resources(self, count):
        shapes = [
            f"{{app}}.example.com {version} {plural}"
            for version in ("v1", "v2")
            for plural in ("fabrics", "secrets", "{new}")
        ]
        return [
            (tuple(text.split()), access) for text, access in self._of(shapes, ("read", "readWrite"), count)
        ]

    def _of(self, shapes, levels, count):
        choice = self._random.choice
        return [
            (choice(shapes).format(app=choice(self._apps), new=f"id{next(_serial)}"), choice(levels))
            for _ in range(count)
        ]
