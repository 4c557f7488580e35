"""The API server as plain JSON. The client's generated models cost more than our whole compile."""

import json
import os
import ssl
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import aiohttp
import yaml
from kubernetes.aio import client, config

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import MANAGER, Json
from rolekeeper.kube.resources import Resource, Selection

MERGE = "application/merge-patch+json"
STRATEGIC_MERGE = "application/strategic-merge-patch+json"
_TIMEOUT = 15.0
_PAGE = 200


class KubeError(RolekeeperError):
    """A refused request, or with status 0 one that got no answer."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class Kube:
    def __init__(self, api: Any, before_write: Callable[[], None] = lambda: None) -> None:
        self._api = api
        self.before_write = before_write

    def guarded(self, before_write: Callable[[], None]) -> "Kube":
        """The same connection, but `before_write` can veto each write by raising."""
        return Kube(self._api, before_write)

    @property
    def server(self) -> str:
        return str(self._api.configuration.host)

    @property
    def tls(self) -> ssl.SSLContext:
        context: ssl.SSLContext = self._api.rest_client.ssl_context
        return context

    @property
    def tls_server_name(self) -> str | None:
        name: str | None = self._api.configuration.tls_server_name
        return name

    async def credentials(self) -> dict[str, str]:
        """Asked for on each request, since a Pod's token is rotated."""
        settings = await self._api.configuration.auth_settings()
        return {s["key"]: s["value"].strip() for s in settings.values() if s["value"]}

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
        all_headers = {"User-Agent": MANAGER, **await self.credentials(), **(headers or {})}
        if method != "GET":
            self.before_write()
            parameters["fieldManager"] = MANAGER
        url = f"{self.server}{path}?{urlencode(parameters)}"
        try:
            response = await self._api.call_api(
                method, url, all_headers, body, _request_timeout=aiohttp.ClientTimeout(total=_TIMEOUT)
            )
            answer = await response.read()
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

    async def put(self, resource: Resource, body: Json) -> Json:
        """Replace the version that `body` names, or create if it names none. Never a blind write."""
        meta = body["metadata"]
        body = {"apiVersion": resource.api_version, "kind": resource.kind, **body}
        if meta.get("resourceVersion"):
            return await self.request("PUT", resource.path(meta["namespace"], meta["name"]), body)
        return await self.request("POST", resource.path(meta["namespace"]), body)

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

    async def delete(self, resource: Resource, namespace: str, name: str, version: str) -> None:
        """Delete that version of an object, if it still exists."""
        try:
            options = {"preconditions": {"resourceVersion": version}}
            await self.request("DELETE", resource.path(namespace, name), options)
        except KubeError as error:
            if error.status != 404:
                raise


@asynccontextmanager
async def connect() -> AsyncIterator[Kube]:
    """Use `KUBECONFIG` if set, else the Pod's credentials, else the user's own kubeconfig."""
    configuration = client.Configuration()
    path = os.environ.get("KUBECONFIG")
    in_pod = not path and "KUBERNETES_SERVICE_HOST" in os.environ
    path = path or str(Path.home() / ".kube" / "config")
    source = "the Pod's ServiceAccount" if in_pod else path
    try:
        if in_pod:
            config.load_incluster_config(configuration)
        else:
            await config.load_kube_config(path, client_configuration=configuration, persist_config=False)
        api = client.ApiClient(configuration)
    except yaml.YAMLError:  # its text would quote the file, tokens and all
        raise KubeError(0, f"no usable Kubernetes credentials in {source}: not valid YAML") from None
    except (config.ConfigException, OSError, TypeError, ValueError) as error:
        raise KubeError(0, f"no usable Kubernetes credentials in {source}: {error}") from None
    async with api:
        yield Kube(api)
