#!/bin/sh
# Install the Debian packages that the tests need and this machine lacks.
set -eu
cd "$(dirname "$0")/.."

missing=$(PYTHONPATH=tests "${PYTHON:-python3}" -m testbed.packages)
[ -n "$missing" ] || exit 0

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# For a package that would start a service: take the one file from it.
take_program() {
    (cd "$scratch" && apt-get download -qq "$1" && dpkg-deb --extract "$1"_*.deb .)
    as_root install "$scratch/$2" /usr/local/bin/
}

echo "Installing $missing."
case $missing in
*slapd*)
    # Without a configuration the package starts no server of its own. Each test brings one.
    echo 'slapd slapd/no_configuration boolean true' | as_root debconf-set-selections
    ;;
esac
case $missing in
*samba*)
    # Its services would listen on every interface. The tests start their own, on loopback.
    as_root mkdir -p /etc/systemd/system
    for service in smbd nmbd samba-ad-dc; do
        as_root ln -sf /dev/null "/etc/systemd/system/$service.service"
    done
    ;;
esac
as_root apt-get update -qq
case $missing in
*promtool*)
    # Older releases have it only in the server's package.
    if ! apt-cache show promtool 2>/dev/null | grep -q '^Version:'; then
        take_program prometheus usr/bin/promtool
        missing=$(echo "$missing" | sed 's/promtool//')
    fi
    ;;
esac
case $missing in
*nginx-light*)
    # Its program is in the package nginx, and needs these libraries.
    take_program nginx usr/sbin/nginx
    missing=$(echo "$missing" | sed 's/nginx-light/libpcre2-8-0 openssl zlib1g/')
    ;;
esac
# shellcheck disable=SC2086 # a list of words
as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends --no-upgrade $missing
