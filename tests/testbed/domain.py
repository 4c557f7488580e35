"""Samba as an Active Directory domain controller, on loopback. Its ports are fixed, so it needs root."""

import fcntl
import os
import socket
from base64 import b64encode
from contextlib import ExitStack

from testbed.binaries import cache_folder
from testbed.certificates import make_ca
from testbed.directory import entry
from testbed.objects import identity, secret
from testbed.packages import MissingPackage, program
from testbed.processes import HOST, Server
from testbed.tools import environment, run

ROOT_DN = "DC=corp,DC=example,DC=org"
STAFF = f"OU=Staff,{ROOT_DN}"
PASSWORD = "domain-Pa55word"
CA = make_ca("Example Domain CA")  # the shared Keycloak trusts it
_ADMINISTRATOR = f"CN=Administrator,CN=Users,{ROOT_DN}"
_NORMAL, _DISABLED = 512, 2


class Domain:
    """A context manager. It refuses a bind without TLS, as a hardened domain does."""

    url, ldaps_url = f"ldap://{HOST}", f"ldaps://{HOST}"

    def __init__(self, folder):
        self._samba, self._ldapmodify = program("samba"), program("ldapmodify")
        if os.geteuid():
            raise MissingPackage("needs root, for Samba's ports 389 and 636")
        self._folder = folder

    def __enter__(self):
        with ExitStack() as stack:
            lock = stack.enter_context((cache_folder() / "samba.lock").open("w"))
            fcntl.flock(lock, fcntl.LOCK_EX)
            if _listening():
                raise RuntimeError("another directory has port 636 here")
            self._provision()
            command = [self._samba, "-i", "-M", "single", "-s", self._folder / "etc" / "smb.conf"]
            server = Server(command, self._folder / "samba.log")
            stack.callback(server.kill)
            server.wait_until(_listening)
            self.modify(entry(STAFF, objectClass="organizationalUnit"))
            self.add_user("keycloak")
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def _provision(self):
        certificate = CA.issue(HOST)
        files = {"cafile": CA.pem, "certfile": certificate.pem, "keyfile": certificate.key_pem}
        for name, content in files.items():
            (self._folder / name).touch(mode=0o600)
            (self._folder / name).write_bytes(content)
        options = {
            "interfaces": HOST,
            "bind interfaces only": "yes",
            "server services": "ldap",
            "vfs objects": "dfs_samba4 acl_xattr xattr_tdb",
            "pid directory": self._folder,
            "log file": self._folder / "samba.log",
            **{f"tls {name}": self._folder / name for name in files},
        }
        command = [
            "/usr/bin/samba-tool",
            "domain",
            "provision",
            "--targetdir",
            self._folder,
            "-s",
            os.devnull,
        ]
        command += ["--realm=CORP.EXAMPLE.ORG", "--domain=CORP", "--server-role=dc", "--host-name=dc1"]
        command += ["--dns-backend=NONE", f"--host-ip={HOST}", f"--adminpass={PASSWORD}"]
        run(*command, *(f"--option={name}={value}" for name, value in options.items()))

    def add_user(self, login, cn=None, **attributes):
        """Returns the DN."""
        dn = "CN=" + (cn or login).replace(",", r"\,") + f",{STAFF}"
        fields = {"sAMAccountName": login, "sn": "Example", "userAccountControl": str(_NORMAL), **attributes}
        password = b64encode(f'"{PASSWORD}"'.encode("utf-16-le")).decode()
        self.modify(entry(dn, objectClass="user", **fields) + f"unicodePwd:: {password}\n")
        return dn

    def add_groups(self, names, *members, parent=STAFF):
        """Returns their DNs."""
        dns = [f"CN={name},{parent}" for name in names]
        self.modify(*(entry(dn, objectClass="group", member=list(members)) for dn in dns))
        return dns

    def set(self, dn, attribute, value):
        self.modify(f"dn: {dn}\nchangetype: modify\nreplace: {attribute}\n{attribute}: {value}\n")

    def set_enabled(self, dn, enabled):
        self.set(dn, "userAccountControl", _NORMAL if enabled else _NORMAL | _DISABLED)

    def modify(self, *records):
        options = ["-a", "-x", "-H", self.ldaps_url, "-D", _ADMINISTRATOR, "-w", PASSWORD]
        options += ["-o", f"tls_cacert={self._folder / 'cafile'}"]
        run(self._ldapmodify, *options, input="\n".join(records), env=environment(LDAPNOINIT=1))

    def federation(self, name, **spec):
        """Over LDAPS, searching from the domain's root. A field given as None is left out."""
        auth = {"bindDN": f"CN=keycloak,{STAFF}", "bindCredential": {"secretRef": {"name": "domain-bind"}}}
        defaults = {"url": self.ldaps_url, "vendor": "ad", "userDN": ROOT_DN, "auth": auth, "timeout": 30_000}
        return identity("Federation", name, **defaults | {"groupSupport": {"groupLDAPDN": ROOT_DN}} | spec)

    def secrets(self):
        return secret("domain-bind", "ldap-bind", password=PASSWORD), secret(
            "ldap-ca-secret", ca=CA.pem.decode()
        )


def _listening():
    with socket.socket() as probe:
        return probe.connect_ex((HOST, 636)) == 0
