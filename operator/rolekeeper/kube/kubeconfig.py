"""Chooses a cluster and a user by kubectl's rules, which the `kubernetes` package does not follow."""

import base64
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

import yaml
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic.alias_generators import to_camel
from yarl import URL

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import Json

SERVICE_ACCOUNT = Path("/var/run/secrets/kubernetes.io/serviceaccount")


class CredentialsError(RolekeeperError):
    """Its text never quotes a value that could be a secret."""


def _decoded(text: object) -> bytes:
    try:
        return base64.b64decode("".join(str(text).split()), validate=True)
    except ValueError:
        raise ValueError("it is not base64") from None


def _beside_kubeconfig(path: str, info: ValidationInfo) -> str:
    return str(info.context.parent / path) if path and info.context else path


def _command(command: str, info: ValidationInfo) -> str:
    """A bare name is looked for on the PATH."""
    return _beside_kubeconfig(command, info) if "/" in command or os.sep in command else command


def _server(text: str) -> str:
    try:
        url = URL(text)
    except ValueError:
        url = URL()
    if url.scheme not in ("http", "https") or not url.host or url.user:
        raise ValueError("write it as https://HOST[:PORT][/PATH]")
    return str(url.with_query(None).with_fragment(None)).rstrip("/")


_Data = Annotated[bytes, BeforeValidator(_decoded)]
_File = Annotated[str, AfterValidator(_beside_kubeconfig)]


class _Section(BaseModel):
    model_config = ConfigDict(alias_generator=lambda name: name.replace("_", "-"), defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _null_is_unset(cls, given: object) -> object:
        if not isinstance(given, dict):
            raise ValueError("it must be a mapping")
        return {key: value for key, value in given.items() if value is not None}


class _Named(_Section):
    name: str = ""
    value: str = ""
    extension: Any = None


class Cluster(_Section):
    server: Annotated[str, AfterValidator(_server)]
    certificate_authority: _File = ""
    certificate_authority_data: _Data = b""
    insecure_skip_tls_verify: bool = False
    tls_server_name: str = ""
    proxy_url: str = ""
    extensions: list[_Named] = []

    @model_validator(mode="after")
    def _verifies_or_not(self) -> Self:
        if self.insecure_skip_tls_verify and (self.certificate_authority or self.certificate_authority_data):
            raise ValueError("it has both a certificate-authority and insecure-skip-tls-verify: remove one")
        return self


class Exec(_Section):
    model_config = ConfigDict(alias_generator=to_camel)

    api_version: Literal["client.authentication.k8s.io/v1", "client.authentication.k8s.io/v1beta1"]
    command: Annotated[str, Field(min_length=1), AfterValidator(_command)]
    args: list[str] = []
    env: list[_Named] = []
    install_hint: str = ""
    provide_cluster_info: bool = False
    interactive_mode: Literal["Never", "IfAvailable", "Always"] = "IfAvailable"


class Oidc(_Section):
    idp_issuer_url: str = ""
    idp_certificate_authority: str = ""
    idp_certificate_authority_data: _Data = b""
    client_id: str = ""
    client_secret: str = ""
    id_token: str = ""
    refresh_token: str = ""


class _AuthProvider(_Section):
    name: str
    config: Oidc

    @model_validator(mode="before")
    @classmethod
    def _is_oidc(cls, given: object) -> object:
        if isinstance(given, dict) and given.get("name") != "oidc":
            raise ValueError("only oidc is left in kubectl: use your provider's exec plugin")
        return given


class User(_Section):
    token: str = ""
    token_file: _File = Field("", alias="tokenFile")
    username: str = ""
    password: str = ""
    client_certificate: _File = ""
    client_certificate_data: _Data = b""
    client_key: _File = ""
    client_key_data: _Data = b""
    exec: Exec | None = None
    auth_provider: _AuthProvider | None = None
    as_user: str = Field("", alias="as")
    as_uid: str = ""
    as_groups: list[str] = []
    as_user_extra: dict[str, list[str]] = {}

    @model_validator(mode="after")
    def _names_whom_to_be(self) -> Self:
        if not self.as_user and (self.as_uid or self.as_groups or self.as_user_extra):
            raise ValueError("as-uid, as-groups and as-user-extra need a user: add `as`")
        return self


class _Context(_Section):
    cluster: str = ""
    user: str = ""


@dataclass(frozen=True, repr=False)
class Target:
    cluster: Cluster
    user: User
    context: str = ""  # none in a Pod that uses its ServiceAccount
    user_name: str = ""
    user_file: Path = SERVICE_ACCOUNT

    def __str__(self) -> str:
        return f"the context {self.context!r}" if self.context else "the Pod's ServiceAccount"


_S = TypeVar("_S", bound=_Section)


class _Loader(yaml.SafeLoader):
    """To kubectl a date is text."""


_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)


class Kubeconfig:
    """One file."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        try:
            self.document: Json = yaml.load(path.read_bytes(), _Loader) or {}
        except OSError as error:
            raise unusable(path, f"cannot read it ({error.strerror})") from None
        except (yaml.YAMLError, ValueError, LookupError, RecursionError) as error:
            mark = getattr(error, "problem_mark", None)  # its text would quote the file, tokens and all
            raise unusable(path, "not valid YAML" + (f" at line {mark.line + 1}" if mark else "")) from None
        if not isinstance(self.document, dict) or self.document.get("kind") not in (None, "", "Config"):
            raise unusable(path, "it is not a kubeconfig")

    def entry(self, kind: str, name: str) -> Json | None:
        entries = self.document.get(f"{kind}s") or []
        if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
            raise unusable(self.path, f"{kind}s must be a list of mappings")
        found: list[Json] = [entry.get(kind) or {} for entry in entries if entry.get("name") == name]
        if len(found) > 1:
            raise unusable(self.path, f"the {kind} {name!r} is there twice: remove one")
        return found[0] if found else None

    def parse(self, model: type[_S], kind: str, name: str) -> _S:
        try:
            return model.model_validate(self.entry(kind, name), context=self.path)
        except ValidationError as error:
            first = error.errors()[0]
            place = ", ".join(filter(None, [f"the {kind} {name!r}", ".".join(map(str, first["loc"]))]))
            raise unusable(self.path, f"{place}: {first['msg'].removeprefix('Value error, ')}") from None


def unusable(source: object, why: str) -> CredentialsError:
    return CredentialsError(f"no usable Kubernetes credentials in {source}: {why}")


def choose(kubeconfig: str = "", context: str = "") -> Target:
    """Of several files, the first that sets the current context, or has an entry of some name, decides it."""
    listed = os.environ.get("KUBECONFIG") or os.path.expanduser("~/.kube/config")  # noqa: PTH111 - never raises
    paths = [kubeconfig] if kubeconfig else [path for path in listed.split(os.pathsep) if path]
    files = [Kubeconfig(Path(path)) for path in paths if kubeconfig or os.path.exists(path)]  # noqa: PTH110
    source = kubeconfig or listed
    context = context or next((str(c) for file in files if (c := file.document.get("current-context"))), "")
    if not context:
        if in_pod := _in_pod():
            return in_pod
        if files:
            raise unusable(source, "no current-context is set: set one, or pass --context")
        raise unusable(source, "there is no such file: set KUBECONFIG, or pass --kubeconfig")

    def first(model: type[_S], kind: str, name: str) -> tuple[_S, Path]:
        for file in files:
            if file.entry(kind, name) is not None:
                return file.parse(model, kind, name), file.path
        raise unusable(source, f"there is no {kind} {name!r}: see `kubectl config get-{kind}s`")

    names, context_file = first(_Context, "context", context)
    if not (names.cluster or names.user) and (in_pod := _in_pod()):  # it only sets a namespace
        return in_pod
    cluster, _ = first(Cluster, "cluster", names.cluster)
    if cluster.server.startswith("http:") and all(file.entry("user", names.user) is None for file in files):
        names.user = ""  # `kubectl proxy` needs none
    user, user_file = first(User, "user", names.user) if names.user else (User(), context_file)
    return Target(cluster, user, context, names.user, user_file)


def _in_pod() -> Target | None:
    host, port = os.environ.get("KUBERNETES_SERVICE_HOST"), os.environ.get("KUBERNETES_SERVICE_PORT")
    if not (host and port):
        return None
    server = f"https://[{host}]:{port}" if ":" in host else f"https://{host}:{port}"
    return Target(
        Cluster.model_construct(server=server, certificate_authority=str(SERVICE_ACCOUNT / "ca.crt")),
        User.model_validate({"tokenFile": str(SERVICE_ACCOUNT / "token")}),
    )


def content(data: bytes, path: str) -> bytes:
    """Of a setting that is inline or in a file. The file is read each time, since it may be rotated."""
    if data or not path:
        return data
    try:
        data = Path(path).read_bytes()
    except (OSError, ValueError) as error:
        raise unusable(path, f"cannot read it ({getattr(error, 'strerror', error)})") from None
    if not data.strip():  # which would mean the system's CAs, or no user
        raise unusable(path, "it is empty")
    return data
