#!/bin/sh
# Names the Debian or Ubuntu packages that are missing, and installs them if asked.
# usage: packages.sh check|install GROUP...
set -eu

packages_of() {
    case $1 in
    build) echo gcc make libc6-dev libfftw3-dev libliquid-dev libjansson-dev libinih-dev libpcap-dev \
        libopenblas-dev liblapacke-dev zlib1g-dev libjs-chart.js libzmq3-dev libarchive-dev nettle-dev libmicrohttpd-dev \
        libmatio-dev ;;
    uhd) echo g++ libuhd-dev libboost-dev ;;
    test) echo libcmocka-dev libsimde-dev python3-numpy python3-scipy python3-h5py python3-jsonschema python3-matplotlib \
        python3-zmq tshark time parallel \
        iproute2 iputils-ping chromium ;;
    neon) echo gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user ;;
    fuzz) echo clang libclang-rt-dev python3-numpy ;;
    gnuradio) echo gnuradio ;;
    abi) echo abigail-tools ;;
    deb) echo dpkg-dev ;;
    install-check) echo pkg-config groff-base ;;
    lint) echo git clang-format clang-tidy shellcheck flake8 mypy eslint node-typescript \
        libc6-dev-arm64-cross ;;
    esac
}

action=$1
shift
wanted=$(for group in "$@"; do packages_of "$group"; done | xargs)

if ! command -v dpkg-query >/dev/null; then
    [ "$action" = check ] || echo "Not a Debian system. Install the equivalents of: $wanted" >&2
    exit 0
fi

missing=$(for package in $wanted; do
    dpkg-query -W -f '${Status}\n' "$package" 2>/dev/null | grep -q 'ok installed' || echo "$package"
done | xargs)
[ -n "$missing" ] || exit 0

echo "Missing packages: $missing" >&2
if [ "$action" = check ] || [ "${INSTALL_DEPS:-yes}" != yes ]; then
    # They may be there all the same, built from source, so let the build try.
    echo "Install them with: sudo apt-get install $missing" >&2
    exit 0
fi

as_root=
if [ "$(id -u)" != 0 ]; then
    if ! command -v sudo >/dev/null; then
        echo "There is no sudo. As root, run: apt-get install $missing" >&2
        exit 1
    fi
    as_root=sudo
fi
echo "Installing them (INSTALL_DEPS=no skips this)." >&2
$as_root apt-get update -qq || echo "Could not update the package lists; trying the old ones." >&2
# shellcheck disable=SC2086 # a list of words
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
