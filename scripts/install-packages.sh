#!/bin/sh
# Install the Debian packages that the tests need and this machine lacks.
set -eu
cd "$(dirname "$0")/.."

missing=$(PYTHONPATH=tests "${PYTHON:-python3}" -m testbed.packages)
[ -n "$missing" ] || exit 0

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

echo "Installing $missing."
case $missing in
*slapd*)
    # Without a configuration the package starts no server of its own. Each test brings one.
    echo 'slapd slapd/no_configuration boolean true' | as_root debconf-set-selections
    ;;
esac
as_root apt-get update -qq
case $missing in
*promtool*)
    # Older releases have it only in the server's package, which would start a service: take the one file.
    if ! apt-cache show promtool 2>/dev/null | grep -q '^Version:'; then
        scratch=$(mktemp -d)
        trap 'rm -rf "$scratch"' EXIT
        (cd "$scratch" && apt-get download -qq prometheus && dpkg-deb --extract prometheus_*.deb .)
        as_root install "$scratch/usr/bin/promtool" /usr/local/bin/
        missing=$(echo "$missing" | sed 's/promtool//')
    fi
    ;;
esac
# shellcheck disable=SC2086 # a list of words
as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
