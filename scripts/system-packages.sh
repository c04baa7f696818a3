#!/bin/sh
# Install the system packages that a job lacks: with apt on Debian and Ubuntu; elsewhere, name them.
# Usage: system-packages.sh python|window|tests
set -eu
PATH="$PATH:/sbin:/usr/sbin"
missing=""

need_command() { command -v "$1" >/dev/null || missing="$missing $2"; }
need_library() { ldconfig -p 2>/dev/null | grep -qF "$1" || missing="$missing $2"; }

need_python() {
    python="${PYTHON:-python3}"
    if ! command -v "$python" >/dev/null; then
        missing="$missing python3 python3-venv"
    elif ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
        echo "$("$python" -V) is too old. Name 3.11 or newer: make PYTHON=python3.12 ..." >&2
        exit 1
    elif ! "$python" -c 'import ensurepip' 2>/dev/null; then
        missing="$missing $(basename "$python")-venv"
    fi
}

need_qt() {
    need_library libGL.so.1 libgl1
    need_library libEGL.so.1 libegl1
    need_library libglib-2.0.so.0 libglib2.0-0
    need_library libdbus-1.so.3 libdbus-1-3
    need_library libfontconfig.so.1 libfontconfig1
    need_library libxkbcommon-x11.so.0 libxkbcommon-x11-0
    need_library libxcb-cursor.so.0 libxcb-cursor0
    need_library libxcb-icccm.so.4 libxcb-icccm4
    need_library libxcb-keysyms.so.1 libxcb-keysyms1
    need_library libxcb-shape.so.0 libxcb-shape0
    # Software OpenGL, for machines with no graphics driver.
    ls /usr/lib*/dri/*_dri.so 2>/dev/null | grep -q . ||
        ls /usr/lib/*/dri/*_dri.so >/dev/null 2>&1 || missing="$missing libgl1-mesa-dri"
}

if [ "$1" = python ]; then
    need_python
elif [ "$(uname)" = Linux ]; then
    need_library libexpat.so.1 libexpat1 # rasterio's wheels expect it
    if [ "$1" = tests ] || [ -n "${DISPLAY:-}${WAYLAND_DISPLAY:-}" ]; then
        need_qt
    fi
    if [ "$1" = tests ]; then
        need_command Xvfb xvfb
        need_command xauth xauth
    fi
fi
[ -n "$missing" ] || exit 0

if ! command -v apt-get >/dev/null; then
    echo "These are missing (by their Debian names):$missing" >&2
    echo "Install your system's packages for them if the next step fails." >&2
    exit 0
fi
as_root=""
if [ "$(id -u)" -ne 0 ]; then
    as_root=sudo
    if ! command -v sudo >/dev/null; then
        echo "Run this as root, then try again: apt-get install$missing" >&2
        exit 1
    fi
fi
echo "Installing$missing"
$as_root apt-get update -qq
# shellcheck disable=SC2086 # one word a package
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
