# Sourced by the other scripts. Progress goes to standard error, so that --json stays clean.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv

say() { echo "$*" >&2; }

is_recent_python() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; }

# Runs apt-get as root, or through a sudo that asks for no password.
apt_get() {
    local sudo=()
    command -v apt-get >/dev/null || return 1
    if [ "$(id -u)" != 0 ]; then
        sudo -n true 2>/dev/null || return 1
        sudo=(sudo -n)
    fi
    ${sudo[@]+"${sudo[@]}"} env DEBIAN_FRONTEND=noninteractive \
        apt-get -qq -o DPkg::Lock::Timeout=120 "$@" >&2 </dev/null
}

create_venv() {
    local python found=
    for python in ${PYTHON:-} python3 python3.14 python3.13 python3.12 python3.11 python; do
        is_recent_python "$python" || continue
        found=$python
        "$python" -m venv --clear "$venv" >/dev/null 2>&1 && return
    done
    if command -v uv >/dev/null; then
        rm -rf "$venv"
        uv venv --quiet --seed --python '>=3.11' "$venv" >&2 && return
    fi
    if [ -n "$found" ]; then
        say "$found cannot create $venv: check that the directory is writable, and install"
        say "Python's venv module (on Debian: apt-get install python3-venv)."
    else
        say "gridflock needs Python 3.11 or later: install it, or name it in the variable PYTHON."
    fi
    exit 1
}

# install_project [EXTRA...]: makes .venv hold the project with these extras, and puts it on PATH.
# A stamp for each extra records the pyproject.toml, and the checkout, that it was installed from.
install_project() {
    local extra extras stale= state
    state="$(cksum <"$root/pyproject.toml") $root"
    if ! is_recent_python "$venv/bin/python" || [ ! -e "$venv/bin/pip" ]; then
        say "Creating $venv"
        create_venv
    fi
    for extra in project "$@"; do
        [ "$(cat "$venv/.installed-$extra" 2>/dev/null)" = "$state" ] || stale=yes
    done
    if [ -n "$stale" ]; then
        extras=$(IFS=,; echo "$*")
        say "Installing gridflock${extras:+[$extras]} into $venv"
        (cd "$root" && "$venv/bin/python" -m pip install --quiet --disable-pip-version-check \
            --editable ".${extras:+[$extras]}") >&2
        for extra in project "$@"; do
            echo "$state" >"$venv/.installed-$extra"
        done
    fi
    export VIRTUAL_ENV=$venv PATH=$venv/bin:$PATH
}

# Installs what scripts/system-packages.txt lists and the machine lacks. Fails if it cannot.
install_system_packages() {
    local package missing=()
    for package in $(sed 's/#.*//' "$root/scripts/system-packages.txt"); do
        if dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed'; then
            continue
        fi
        PATH=$PATH:/usr/sbin:/usr/local/sbin:/opt/homebrew/sbin command -v "$package" >/dev/null ||
            missing+=("$package")
    done
    [ ${#missing[@]} = 0 ] && return
    say "Installing with apt-get: ${missing[*]}"
    apt_get update || true # one broken source must not stop the others from being used
    apt_get install -y --no-install-recommends "${missing[@]}" && return
    say "Could not install ${missing[*]}: that takes apt-get, as root or with password-less sudo."
    return 1
}
