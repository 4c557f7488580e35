"""How a command reaches Keycloak."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import KEYCLOAK_ADMIN_SECRET
from rolekeeper.cli.cluster import with_cluster

if TYPE_CHECKING:
    from rolekeeper.keycloak.realm import Realm
    from rolekeeper.kube.client import Kube

T = TypeVar("T")


@dataclass(frozen=True)
class Target:
    """Made first, so that nobody is prompted by a command that cannot run."""

    url: str | None
    realm: str
    namespace: str

    def __post_init__(self) -> None:
        if not self.url:
            raise RolekeeperError("give Keycloak's address with --keycloak-url or ROLEKEEPER_KEYCLOAK_URL")

    def run(self, work: Callable[["Kube", "Realm"], Awaitable[T]], timeout: int = 30) -> T:
        from rolekeeper.keycloak.realm import Credentials, Realm
        from rolekeeper.kube.secrets import read_secret

        async def logged_in(kube: "Kube") -> T:
            assert self.url
            credentials = Credentials.of(await read_secret(kube, self.namespace, KEYCLOAK_ADMIN_SECRET))
            realm = Realm(self.url, self.realm, credentials, timeout=timeout)
            try:
                if await realm.find() is None:
                    raise RolekeeperError(f"Keycloak at {self.url} has no realm {self.realm}: check --realm")
                return await work(kube, realm)
            finally:
                await realm.log_out()
                await realm.close()

        return with_cluster(logged_in)
