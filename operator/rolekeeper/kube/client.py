"""The API server as plain JSON. The client's generated models cost more than our whole compile."""

import asyncio
import json
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from urllib.parse import urlencode

import aiohttp
from yarl import URL

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import MANAGER, Json
from rolekeeper.kube.choice import CHOSEN
from rolekeeper.kube.connection import Connection
from rolekeeper.kube.kubeconfig import CredentialsError
from rolekeeper.kube.resources import Resource, Selection

MERGE = "application/merge-patch+json"
STRATEGIC_MERGE = "application/strategic-merge-patch+json"
_TIMEOUT = aiohttp.ClientTimeout(total=15)  # of one attempt
_PAGE = 200


class KubeError(RolekeeperError):
    """A refused request, or with status 0 one that got no answer."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class Kube:
    def __init__(
        self,
        connection: Connection,
        session: aiohttp.ClientSession,
        before_write: Callable[[], None] = lambda: None,
        deadline: float | None = None,
    ) -> None:
        self.connection = connection
        self._session = session
        self.before_write = before_write
        self._deadline = deadline

    def guarded(self, before_write: Callable[[], None]) -> "Kube":
        """The same connection, but `before_write` can veto each attempt at a write by raising."""
        return Kube(self.connection, self._session, before_write, self._deadline)

    def within(self, seconds: float) -> "Kube":
        """The same connection, but a request fails after that long, retries included."""
        return Kube(self.connection, self._session, self.before_write, seconds)

    async def request(
        self,
        method: str,
        path: str,
        body: Json | None = None,
        *,
        query: Mapping[str, str] | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> Json:
        parameters = dict(query or {})
        if method != "GET":
            parameters["fieldManager"] = MANAGER
        try:
            async with asyncio.timeout(self._deadline):
                response = await self.connection.send(
                    self._session,
                    method,
                    URL(f"{self.connection.server}{path}?{urlencode(parameters)}"),
                    {"Content-Type": "application/json", **(headers or {})},
                    before_attempt=self.before_write if method != "GET" else lambda: None,
                    data=None if body is None else json.dumps(body).encode(),
                    timeout=_TIMEOUT,
                )
                answer = await response.read()
        except CredentialsError as error:
            raise KubeError(0, str(error)) from None
        except (aiohttp.ClientError, OSError) as error:
            raise KubeError(0, f"cannot reach Kubernetes: {str(error) or 'timed out'}") from None
        try:
            parsed: Json = json.loads(answer)
        except ValueError:
            parsed = {}
        if response.status >= 300 or not parsed:
            raise KubeError(response.status, parsed.get("message") or f"{path}: HTTP {response.status}")
        return parsed

    async def get(self, resource: Resource, namespace: str | None, name: str) -> Json | None:
        try:
            return await self.request("GET", resource.path(namespace, name))
        except KubeError as error:
            if error.status == 404:
                return None
            raise

    async def pages(self, selection: Selection, size: int = _PAGE) -> AsyncIterator[Json]:
        """One consistent list, a page at a time."""
        resource = selection.resource
        query = {**selection.query, "limit": str(size)}
        while True:
            page = await self.request("GET", selection.path, query=query)
            page["items"] = page.get("items") or []
            for item in page["items"]:
                item.update(apiVersion=resource.api_version, kind=resource.kind)
            yield page
            query["continue"] = page["metadata"].get("continue")
            if not query["continue"]:
                return

    async def list(self, selection: Selection) -> list[Json]:
        return [item async for page in self.pages(selection) for item in page["items"]]

    async def put(self, resource: Resource, body: Json, *, dry_run: bool = False) -> Json:
        """Replace the version that `body` names, or create if it names none. Never a blind write."""
        meta = body["metadata"]
        body = {"apiVersion": resource.api_version, "kind": resource.kind, **body}
        query = {"dryRun": "All"} if dry_run else {}
        if meta.get("resourceVersion"):
            return await self.request(
                "PUT", resource.path(meta["namespace"], meta["name"]), body, query=query
            )
        return await self.request("POST", resource.path(meta["namespace"]), body, query=query)

    async def patch(
        self, resource: Resource, namespace: str, name: str, body: Json, *, kind: str = MERGE, part: str = ""
    ) -> Json:
        path = resource.path(namespace, name) + (f"/{part}" if part else "")
        return await self.request("PATCH", path, body, headers={"Content-Type": kind})

    async def apply(self, resource: Resource, body: Json) -> Json:
        """Server-side apply: we own just the fields in `body`."""
        meta = body["metadata"]
        return await self.request(
            "PATCH",
            resource.path(meta["namespace"], meta["name"]),
            {"apiVersion": resource.api_version, "kind": resource.kind, **body},
            query={"force": "true"},
            headers={"Content-Type": "application/apply-patch+yaml"},
        )

    async def delete(
        self, resource: Resource, namespace: str, name: str, version: str, *, dry_run: bool = False
    ) -> None:
        """Delete that version of an object, if it still exists."""
        try:
            options = {"preconditions": {"resourceVersion": version}, "dryRun": ["All"] * dry_run}
            await self.request("DELETE", resource.path(namespace, name), options)
        except KubeError as error:
            if error.status != 404:
                raise


@asynccontextmanager
async def connect() -> AsyncIterator[Kube]:
    """To the cluster that kubectl would use, as the user that it would be."""
    try:
        connection = Connection(CHOSEN["kubeconfig"].get(), CHOSEN["context"].get())
        await connection.access()  # now, so that a plugin prompts before anything has a deadline
    except CredentialsError as error:
        raise KubeError(0, str(error)) from None
    try:
        async with aiohttp.ClientSession() as session:
            yield Kube(connection, session)
    finally:
        connection.close()
