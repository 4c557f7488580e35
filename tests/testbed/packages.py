"""Programs that come from the system's packages."""

import shutil

# As Debian names them.
_PACKAGES = {
    "java": "default-jre-headless",
    "keytool": "default-jre-headless",
    "mvn": "maven",
    "slapd": "slapd",
    "ldapmodify": "ldap-utils",
    "samba": "samba samba-ad-provision samba-dsdb-modules samba-vfs-modules",
    "lua5.1": "lua5.1",
    "nginx": "nginx-light",
    "promtool": "promtool",  # part of prometheus up to Debian 12
}


class MissingPackage(Exception):
    pass


def program(name):
    """Its path. The exception skips a test, or with CI=true fails it."""
    if path := _find(name):
        return path
    raise MissingPackage(f"needs {name}: install the package {_PACKAGES[name]}")


def missing_packages():
    return sorted({package for name, package in _PACKAGES.items() if not _find(name)})


def _find(name):
    # slapd, samba and nginx are in sbin, which an ordinary user's PATH may lack.
    return shutil.which(name) or shutil.which(name, path="/usr/sbin")


if __name__ == "__main__":
    print(*missing_packages())
