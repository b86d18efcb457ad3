#!/bin/bash
# Runs a command as on a machine with only Python, make, a shell and coreutils:
#     tests/support/bare.sh make test
# It hides the rest in a mount namespace of its own, so nothing is changed. It needs Debian and root.
set -euo pipefail
shopt -s extglob
cd "$(dirname "$0")/../.."
if [[ ${1-} != --inside ]]; then
    kept=$(mktemp -d)
    trap 'rm -r "$kept"' EXIT
    chmod 755 "$kept"
    dpkg --listfiles bash coreutils dash make | grep -E '^(/usr)?/bin/.' | xargs cp -at "$kept"
    # A venv that was made from Debian's Python links to it.
    [[ $(realpath .venv/bin/python) != /usr/bin/* ]] || cp -a /usr/bin/python3* "$kept"
    unshare --mount tests/support/bare.sh --inside "$kept" "$@"
    exit
fi
# `make test` installs MapProxy with pip, and need not do so again.
for folder in .servers/!(mapproxy) tests/node_modules /usr/lib/cgi-bin /usr/lib/python3/dist-packages \
    /usr/local/bin /usr/sbin /usr/share/fonts; do
    [[ ! -d $folder ]] || mount -t tmpfs tmpfs "$folder"
done
mount --bind "$2" /usr/bin
PATH=/usr/bin exec "${@:3}"
