"""Programs that come from the system's packages."""

import shutil

# As Debian names them.
_PACKAGES = {
    "java": "default-jre-headless",
    "keytool": "default-jre-headless",
    "mvn": "maven",
    "slapd": "slapd",
    "ldapmodify": "ldap-utils",
}


class MissingPackage(Exception):
    pass


def program(name):
    """Its path. slapd is in sbin, which an ordinary user's PATH may lack."""
    if path := shutil.which(name) or shutil.which(name, path="/usr/sbin"):
        return path
    raise MissingPackage(f"needs {name}: install the package {_PACKAGES[name]}")
