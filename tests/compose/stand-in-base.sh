#!/usr/bin/env bash
# Usage, as root: stand-in-base.sh IMAGE [MIRROR]
# Makes a base image from Debian's packages, for a machine that cannot pull the official one.
set -euo pipefail
export PATH="$PATH:/usr/sbin:/sbin" DEBIAN_FRONTEND=noninteractive LC_ALL=C

root=$(mktemp -d)
trap 'rm -rf --one-file-system "$root"' EXIT
chmod 755 "$root"

mkdir -p "$root/etc/dpkg/dpkg.cfg.d"
cat > "$root/etc/dpkg/dpkg.cfg.d/small" <<END
force-unsafe-io
path-exclude /usr/share/doc/*
path-exclude /usr/share/locale/*
END
debootstrap --variant=minbase bookworm "$root" "${@:2}"
# apt finds the dependencies far sooner than debootstrap's --include.
echo 'Acquire::Languages "none";' > "$root/etc/apt/apt.conf.d/small"
chroot "$root" apt-get update -qq
chroot "$root" apt-get install -qq --no-install-recommends python3-venv

rm -rf "$root"/var/cache/apt/* "$root"/var/lib/apt/lists/* "$root"/usr/share/{doc,locale}/*
tar -C "$root" -c . | docker import \
    --change 'ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin LANG=C.UTF-8' \
    - "$1"
