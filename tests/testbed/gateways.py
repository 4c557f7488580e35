"""Real proxies, configured as docs/guides/proxies.md says, in front of a small API."""

import http.client
import re
import shutil
import sys
import threading
from contextlib import ExitStack, closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import yaml

from testbed import ROOT
from testbed.packages import MissingPackage, program
from testbed.processes import HOST, Server, fetch, free_port

_AUTHORIZER = "rolekeeper-authorizer.eda-system.svc"

# One process, so that killing it leaves no worker, and no path outside its folder.
_AROUND_NGINX = """\
daemon off;
master_process off;
pid nginx.pid;
error_log stderr;
events {{}}
http {{
    access_log off;
    client_body_temp_path body;
    proxy_temp_path proxy;
    fastcgi_temp_path fastcgi;
    uwsgi_temp_path uwsgi;
    scgi_temp_path scgi;
{documented}
}}
"""


class _Gateway:
    """A context manager. `reached` has what the API was sent, as (method, URI, headers, body)."""

    flags = ()  # that the authorizer needs

    def __init__(self, folder, authorizer):
        self._folder, self._authorizer = folder, authorizer
        self.port = free_port()
        self.reached = []

    def __enter__(self):
        with ExitStack() as stack:
            api = stack.enter_context(ThreadingHTTPServer((HOST, 0), _Api))
            api.reached = self.reached
            threading.Thread(target=api.serve_forever, args=(0.05,), daemon=True).start()
            stack.callback(api.shutdown)
            # A home of its own, and none of the developer's variables, such as HTTP_PROXY.
            command, env = self._command(api.server_port), {"HOME": str(self._folder)}
            server = Server(command, self._folder / f"{type(self).__name__}.log", env)
            stack.callback(server.kill)
            server.wait_until(lambda: fetch(self.port, "/")[0] not in (0, 404))  # Traefik's routes come late
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def send(self, token, uri, method="GET", headers=None, body=None):
        """The response. The URI goes exactly as it is written."""
        headers = {**({"Authorization": f"Bearer {token}"} if token else {}), **(headers or {})}
        with closing(http.client.HTTPConnection(HOST, self.port, timeout=30)) as connection:
            connection.request(method, uri, body, headers)
            response = connection.getresponse()
            response.read()
            return response

    def _written(self, name, text):
        (self._folder / name).write_text(text)
        return self._folder / name


class Nginx(_Gateway):
    def _command(self, api_port):
        config = self._written("nginx.conf", _AROUND_NGINX.format(documented=self._server(api_port)))
        return [program("nginx"), "-e", "stderr", "-p", self._folder, "-c", config]

    def _server(self, api_port):
        (text,) = _blocks("nginx")
        return _replaced(
            text,
            {
                "listen 80;": f"listen {HOST}:{self.port};",
                f"{_AUTHORIZER}:8080": f"{HOST}:{self._authorizer.port}",
                "api:8000": f"{HOST}:{api_port}",
            },
        )


class IngressNginx(Nginx):
    """Not the controller: nginx, sending what the controller would for the guide's annotations."""

    flags = "--request-headers", "x-original"

    def _server(self, api_port):
        (text,) = _blocks("ingress-nginx")
        text = _replaced(text, {f"{_AUTHORIZER}.cluster.local:8080": f"{HOST}:{self._authorizer.port}"})
        notes = {name.partition("/")[2]: value for name, value in yaml.safe_load(text).items()}
        copied = "".join(
            f"auth_request_set $copy{n} $upstream_http_{name.lower().replace('-', '_')};"
            f"proxy_set_header {name} $copy{n};"
            for n, name in enumerate(notes["auth-response-headers"].split(","))
        )
        return f"""server {{
            listen {HOST}:{self.port};
            large_client_header_buffers 4 64k;
            proxy_buffer_size {notes["proxy-buffer-size"]};
            proxy_buffers 4 {notes["proxy-buffer-size"]};
            location / {{ auth_request /_ask; {copied} proxy_pass http://{HOST}:{api_port}; }}
            location = /_ask {{
                internal;
                proxy_pass {notes["auth-url"]};
                proxy_pass_request_body off;
                proxy_set_header Content-Length "";
                proxy_set_header X-Original-Method $request_method;
                proxy_set_header X-Original-URL $scheme://$http_host$request_uri;
            }}
        }}"""


class Traefik(_Gateway):
    def _command(self, api_port):
        static, objects = _blocks("Traefik")
        objects = _replaced(objects, {f"{_AUTHORIZER}:8080": f"{HOST}:{self._authorizer.port}"})
        middlewares = {each["metadata"]["name"]: each["spec"] for each in yaml.safe_load_all(objects)}
        routes = {
            "middlewares": middlewares,
            "routers": {"api": {"rule": "PathPrefix(`/`)", "middlewares": [*middlewares], "service": "api"}},
            "services": {"api": {"loadBalancer": {"servers": [{"url": f"http://{HOST}:{api_port}"}]}}},
        }
        config = yaml.safe_load(_replaced(static, {":80": f"{HOST}:{self.port}"})) | {
            "global": {"checkNewVersion": False, "sendAnonymousUsage": False},
            "providers": {
                "file": {"filename": str(self._written("routes.yaml", yaml.dump({"http": routes})))}
            },
        }
        return [_from_wheel("traefik"), "--configFile", self._written("traefik.yaml", yaml.dump(config))]


class Caddy(_Gateway):
    def _command(self, api_port):
        (text,) = _blocks("Caddy")
        ours = {
            "\tservers {": f"\tadmin off\n\tauto_https off\n\tdefault_bind {HOST}\n\tservers {{",
            "api.example.com": f"http://:{self.port}",
            f"{_AUTHORIZER}:8080": f"{HOST}:{self._authorizer.port}",
            "api:8000": f"{HOST}:{api_port}",
        }
        return [program("caddy"), "run", "--config", self._written("Caddyfile", _replaced(text, ours))]


class Envoy(_Gateway):
    def _command(self, api_port):
        config = self._written("envoy.yaml", self._config(api_port))
        return [_from_wheel("envoy"), "-c", config, "--concurrency", "1", "--disable-hot-restart"]

    def _config(self, api_port):
        (text,) = _blocks("Envoy")
        ours = {
            "0.0.0.0, port_value: 80}": f"{HOST}, port_value: {self.port}}}",
            f"{_AUTHORIZER}, port_value: 8080": f"{HOST}, port_value: {self._authorizer.port}",
            "api, port_value: 8000": f"{HOST}, port_value: {api_port}",
        }
        return _replaced(text, ours).replace("STRICT_DNS", "STATIC")  # there is no name left to look up


class EnvoyWithBodies(Envoy):
    def _config(self, api_port):
        (setting,) = re.findall("`(with_request_body: .*?)`", _section("Envoy"))
        return re.sub("( +)http_service:", rf"\1{setting}\n\g<0>", super()._config(api_port))


def _section(heading):
    return (ROOT / "docs/guides/proxies.md").read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]


def _blocks(heading):
    return re.findall(r"```\w+\n(.*?)```", _section(heading), re.DOTALL)


def _replaced(text, replacements):
    for written, ours in replacements.items():
        assert text.count(written) == 1, written
        text = text.replace(written, ours)
    return text


def _from_wheel(name):
    if path := shutil.which(name, path=Path(sys.executable).parent):
        return path
    raise MissingPackage(f"needs {name}, which requirements/dev.txt installs on Linux")


class _Api(BaseHTTPRequestHandler):
    def _answer(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.reached.append((self.command, self.path, self.headers, body))
        self.send_response_only(200)
        self.send_header("Content-Length", "0")
        self.end_headers()

    do_GET = do_POST = do_DELETE = do_OPTIONS = _answer
