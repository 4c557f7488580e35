"""etcd, the API server and the controller manager. With no kubelet, Pods stay Pending."""

import http.client
import json
import secrets
import select
import shutil
import ssl
import time
from contextlib import suppress

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from rolekeeper.api.names import BASE_NAMESPACE
from testbed import audit
from testbed.binaries import binaries
from testbed.processes import HOST, Server, fetch, free_port

_CONTROLLERS = "namespace,garbagecollector,deployment,replicaset,statefulset,serviceaccount"
_KEEP_SECONDS = 30  # the API server closes an idle connection after 90


class ControlPlane:
    """A context manager that keeps all its state in `folder`."""

    def __init__(self, folder):
        self.folder = folder
        self.port = free_port()
        self.etcd_port = free_port()
        self.url = f"https://{HOST}:{self.port}"
        self.certificate = folder / "certs" / "apiserver.crt"
        self.audit_log = folder / "audit.log"
        self._token = secrets.token_hex(16)
        self._servers = {}
        self._idle = []
        self.kubeconfig = self.write_kubeconfig("admin", self._token)

    def __enter__(self):
        try:
            self._write_server_files()
            self._start_etcd()
            self.start_apiserver()
            self._start_controllers()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for server in reversed(self._servers.values()):
            server.kill()
        while self._idle:
            self._idle.pop()[0].close()

    def write_kubeconfig(self, user, token, server=None):
        """`server` is the plain HTTP URL of a proxy to go through."""
        direct = {"server": self.url, "certificate-authority": str(self.certificate)}
        cluster = {"server": server} if server else direct
        context = {"cluster": "testbed", "user": user, "namespace": BASE_NAMESPACE}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "testbed", "cluster": cluster}],
            "users": [{"name": user, "user": {"token": token}}],
            "contexts": [{"name": "testbed", "context": context}],
            "current-context": "testbed",
        }
        path = self.folder / f"{user}.kubeconfig"
        path.touch(mode=0o600)
        path.write_text(json.dumps(config))
        return path

    def request(self, method, path, body=None, content_type=None, as_user=None):
        """The status and the answer (parsed, if JSON), as an administrator. A PATCH is a merge patch."""
        connection = self._idle_connection() or self._connection()
        try:
            self._send(connection, method, path, body, content_type, as_user)
            response = connection.getresponse()
            text = response.read().decode()
        except BaseException:
            connection.close()
            raise
        if not response.will_close:
            self._idle.append((connection, time.monotonic()))
        is_json = "json" in response.getheader("Content-Type", "")
        return response.status, json.loads(text) if is_json else text

    def send(self, method, path, body=None, content_type=None):
        """The open connection, for an answer that streams."""
        connection = self._connection()
        self._send(connection, method, path, body, content_type)
        return connection

    def _send(self, connection, method, path, body, content_type, as_user=None):
        default = "application/merge-patch+json" if method == "PATCH" else "application/json"
        headers = {"Authorization": f"Bearer {self._token}", "Content-Type": content_type or default}
        if as_user:
            headers["Impersonate-User"] = as_user
        connection.request(method, path, None if body is None else json.dumps(body), headers)

    def _connection(self):
        tls = ssl.create_default_context(cafile=self.certificate)
        return http.client.HTTPSConnection(HOST, self.port, context=tls, timeout=60)

    def _idle_connection(self):
        """One that the server has not closed and is not about to. A handshake costs many requests."""
        with suppress(IndexError):  # other threads take them too
            while True:
                connection, since = self._idle.pop()
                hung_up = select.poll()
                hung_up.register(connection.sock, select.POLLIN)
                if time.monotonic() - since < _KEEP_SECONDS and not hung_up.poll(0):
                    return connection
                connection.close()
        return None

    def compact_etcd(self):
        """Forget all history, so that no watch can resume."""
        revision = json.loads(fetch(self.etcd_port, "/v3/kv/range", '{"key": "AA=="}')[1])["header"][
            "revision"
        ]
        status, text = fetch(self.etcd_port, "/v3/kv/compaction", json.dumps({"revision": revision}))
        assert status == 200 or "has been compacted" in text, text

    def start_apiserver(self):
        """Start it unless it runs, and wait until it is ready."""
        running = self._servers.get("kube-apiserver")
        if running and running.process.poll() is None:
            return
        self._start(
            "kube-apiserver",
            f"--etcd-servers=http://{HOST}:{self.etcd_port}",
            f"--bind-address={HOST}",
            f"--advertise-address={HOST}",
            f"--secure-port={self.port}",
            "--permit-address-sharing",  # or a restart waits for the old connections to time out
            f"--cert-dir={self.certificate.parent}",
            f"--token-auth-file={self.folder / 'tokens.csv'}",
            "--authorization-mode=RBAC",
            "--service-cluster-ip-range=10.0.0.0/24",
            "--endpoint-reconciler-type=none",
            f"--service-account-key-file={self.folder / 'accounts.key'}",
            f"--service-account-signing-key-file={self.folder / 'accounts.key'}",
            f"--service-account-issuer={self.url}",
            f"--audit-policy-file={self.folder / 'audit-policy.json'}",
            f"--audit-log-path={self.audit_log}",
        ).wait_until(self._ready)

    def stop_apiserver(self):
        self._servers["kube-apiserver"].kill()  # a graceful stop waits a minute for open watches

    def restart_apiserver(self):
        self.stop_apiserver()
        self.start_apiserver()

    def controllers_frozen(self):
        return self._servers["kube-controller-manager"].frozen()

    def back_up_etcd(self):
        self._with_etcd_stopped(lambda: shutil.copytree(self.folder / "etcd", self.folder / "etcd-backup"))

    def restore_etcd(self):
        """Resource versions go back."""

        def swap():
            shutil.rmtree(self.folder / "etcd")
            (self.folder / "etcd-backup").rename(self.folder / "etcd")

        self._with_etcd_stopped(swap)

    def _with_etcd_stopped(self, work):
        self.stop_apiserver()
        self._servers["etcd"].stop()
        work()
        self._start_etcd()
        self.start_apiserver()

    def _ready(self):
        try:
            return self.request("GET", "/readyz")[0] == 200
        except OSError:
            return False

    def _write_server_files(self):
        key = ec.generate_private_key(ec.SECP256R1()).private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.TraditionalOpenSSL,
            serialization.NoEncryption(),
        )
        (self.folder / "accounts.key").write_bytes(key)
        (self.folder / "tokens.csv").write_text(f"{self._token},admin,admin,system:masters\n")
        (self.folder / "audit-policy.json").write_text(json.dumps(audit.POLICY))

    def _start_etcd(self):
        url = f"http://{HOST}:{self.etcd_port}"
        self._start(
            "etcd",
            f"--data-dir={self.folder / 'etcd'}",
            f"--listen-client-urls={url}",
            f"--advertise-client-urls={url}",
            f"--listen-peer-urls=http://{HOST}:{free_port()}",
            "--unsafe-no-fsync",
        ).wait_until(lambda: fetch(self.etcd_port, "/health")[0] == 200)

    def _start_controllers(self):
        account = "/api/v1/namespaces/default/serviceaccounts/default"
        self._start(
            "kube-controller-manager",
            f"--kubeconfig={self.kubeconfig}",
            f"--controllers={_CONTROLLERS}",
            "--leader-elect=false",
            "--secure-port=0",
            "--kube-api-qps=200",
        ).wait_until(lambda: self.request("GET", account)[0] == 200)

    def _start(self, program, *flags):
        self._servers[program] = Server([binaries() / program, *flags], self.folder / f"{program}.log")
        return self._servers[program]
