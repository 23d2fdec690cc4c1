#!/bin/sh
# Installs and starts this site's services: those that are named, or else all of them.
#   sudo sh install.sh [SERVICE...]
# Run again, it reloads the broker and starts what is new. It restarts nothing.
# With DESTDIR set, it only copies the files, to below that directory.
set -eu
umask 022
cd "$(dirname "$0")"
home=${DESTDIR:-}@HOME@
units=${DESTDIR:-}/etc/systemd/system
[ $# -gt 0 ] || set -- @SERVICES@

for service; do
    if [ ! -f "units/@PREFIX@.$service.service" ]; then
        echo "install.sh: no service '$service' in this bundle; see the folder units" >&2
        exit 2
    fi
done

mkdir -p "$units"
for service; do
    for part in "$service" "logins/$service" "sites/$service"; do
        [ -d "$part" ] || continue
        mkdir -p "$home/$part"
        cp --preserve=mode --remove-destination "$part"/* "$home/$part"
    done
    cp "units/@PREFIX@.$service.service" "$units"
done
[ -z "${DESTDIR:-}" ] || exit 0

systemctl daemon-reload
for service; do
    unit=@PREFIX@.$service.service
    case $service in broker*)
        chown -R mosquitto: "$home/$service"
        if systemctl --quiet is-active "$unit"; then systemctl reload "$unit"; fi
    esac
    systemctl enable --now "$unit"
done
