"""Runs a kubeconfig's credential plugin, as EKS, GKE, AKS and kubelogin have one."""

import asyncio
import base64
import json
import math
import os
from contextlib import suppress
from subprocess import DEVNULL, PIPE

from pydantic import AwareDatetime, BaseModel, ValidationError

from rolekeeper.api.names import Json
from rolekeeper.kube.credential import Credential
from rolekeeper.kube.kubeconfig import Cluster, Exec, Target, content, unusable

_UNATTENDED_SECONDS = 120


class _Status(BaseModel, defer_build=True):
    token: str | None = None
    clientCertificateData: str | None = None
    clientKeyData: str | None = None
    expirationTimestamp: AwareDatetime | None = None


class _ExecCredential(BaseModel, defer_build=True):
    apiVersion: str
    status: _Status


async def run_plugin(plugin: Exec, target: Target) -> Credential:
    try:
        return _credential(await _output(plugin, target.cluster), plugin)
    except OSError as error:
        why = f"cannot be run ({error.strerror}). {plugin.install_hint or 'Install it, or correct its path.'}"
    except ValueError as error:
        why = str(error)
    raise unusable(target, f"the plugin {plugin.command} {why}")


async def _output(plugin: Exec, cluster: Cluster) -> bytes:
    interactive = plugin.interactive_mode != "Never" and os.isatty(0)
    if plugin.interactive_mode == "Always" and not interactive:
        raise ValueError("has interactiveMode: Always, so run this from a terminal")
    spec: Json = {"interactive": interactive}
    if plugin.provide_cluster_info:
        spec["cluster"] = _described(cluster)
    request = json.dumps({"apiVersion": plugin.api_version, "kind": "ExecCredential", "spec": spec})
    variables = {**os.environ, **{v.name: v.value for v in plugin.env}, "KUBERNETES_EXEC_INFO": request}
    # Its standard error is ours, since that is where it prompts.
    process = await asyncio.create_subprocess_exec(
        plugin.command, *plugin.args, env=variables, stdin=None if interactive else DEVNULL, stdout=PIPE
    )
    try:
        async with asyncio.timeout(None if interactive else _UNATTENDED_SECONDS):
            output, _ = await process.communicate()
    except TimeoutError:
        raise ValueError(f"gave no answer in {_UNATTENDED_SECONDS}s") from None
    finally:
        with suppress(ProcessLookupError):
            process.kill()
    if process.returncode:
        raise ValueError(f"failed with exit code {process.returncode}: log in to your provider again")
    return output


def _described(cluster: Cluster) -> Json:
    authority = content(cluster.certificate_authority_data, cluster.certificate_authority)
    extensions = {entry.name: entry.extension for entry in cluster.extensions}
    described = {
        "server": cluster.server,
        "tls-server-name": cluster.tls_server_name,
        "insecure-skip-tls-verify": cluster.insecure_skip_tls_verify,
        "certificate-authority-data": base64.b64encode(authority).decode(),
        "proxy-url": cluster.proxy_url,
        "config": extensions.get("client.authentication.k8s.io/exec"),
    }
    return {key: value for key, value in described.items() if value}


def _credential(output: bytes, plugin: Exec) -> Credential:
    try:
        answer = _ExecCredential.model_validate_json(output)
    except ValidationError:  # its text would quote the token
        raise ValueError("printed no ExecCredential in JSON") from None
    if answer.apiVersion != plugin.api_version:
        raise ValueError(f"does not answer in {plugin.api_version}: correct the kubeconfig's apiVersion")
    status = answer.status
    if not (status.token or (status.clientCertificateData and status.clientKeyData)):
        raise ValueError("gave neither a token nor a certificate with its key")
    return Credential(
        status.token or "",
        (status.clientCertificateData or "").encode(),
        (status.clientKeyData or "").encode(),
        status.expirationTimestamp.timestamp() if status.expirationTimestamp else math.inf,
    )
