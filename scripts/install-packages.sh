#!/bin/sh
# Install the Debian packages that the tests need and this machine lacks.
# A user other than root is asked first. Without the packages, the tests that need them are skipped.
set -eu
cd "$(dirname "$0")/.."

python=${PYTHON:-python3}
if command -v "$python" >/dev/null; then
    missing=$(PYTHONPATH=tests "$python" -m testbed.packages)
elif [ "$python" = python3 ]; then
    missing=python3
else
    echo "There is no $python." >&2
    exit 1
fi
[ -n "$missing" ] || exit 0

skip() {
    echo "Not installing $missing: $1. Tests that need them will be skipped." >&2
    exit 0
}

command -v apt-get >/dev/null || skip "this machine has no apt-get"
if [ "$(id -u)" != 0 ]; then
    command -v sudo >/dev/null || skip "you are not root, and there is no sudo"
    if [ "${CI:-}" != true ]; then
        [ -t 0 ] || skip "you are not root, and there is no terminal to ask on"
        printf 'The tests need %s. Install with sudo? [y/N] ' "$missing"
        read -r answer || answer=
        case $answer in
        [yY]*) ;;
        *) skip "you declined" ;;
        esac
    fi
fi

failed() {
    [ "${CI:-}" = true ] || skip "$1"
    echo "Cannot install $missing: $1." >&2
    exit 1
}

# Not for use in a pipeline, where a failure would end only the subshell.
as_root() {
    [ "$(id -u)" = 0 ] || set -- sudo "$@"
    "$@" || failed "'$*' failed"
}

[ "$(id -u)" = 0 ] || sudo true || failed "sudo refused"

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# For a package that would start a service: take the one file from it.
take_program() {
    (cd "$scratch" && apt-get download -qq "$1" && dpkg-deb --extract "$1"_*.deb .) ||
        failed "the package $1 could not be fetched"
    as_root install "$scratch/$2" /usr/local/bin/
}

echo "Installing $missing."
case $missing in
*slapd*)
    # Without a configuration the package starts no server of its own. Each test brings one.
    echo 'slapd slapd/no_configuration boolean true' >"$scratch/answers"
    as_root debconf-set-selections "$scratch/answers"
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
case $missing in
*caddy*)
    take_program caddy usr/bin/caddy
    missing=$(echo "$missing" | sed 's/caddy/libzstd1/')
    ;;
esac
case $missing in
*samba*)
    # Its services would listen on every interface. The tests start their own, on loopback.
    as_root mkdir -p /etc/systemd/system
    for unit in smbd.service nmbd.service samba-ad-dc.service winbind.service; do
        # One that is here already is the user's, such as a file server.
        systemctl list-unit-files "$unit" 2>/dev/null | grep -q "^$unit" ||
            as_root ln -sf /dev/null "/etc/systemd/system/$unit"
    done
    ;;
esac
# shellcheck disable=SC2086 # a list of words
as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends --no-upgrade $missing
# Python is what lists the others.
[ "$missing" != python3 ] || scripts/install-packages.sh
