#!/bin/sh
# Installs what make has built, or removes it. install.mk describes the build in the environment.
# usage: install.sh install|uninstall PREFIX DESTDIR
set -eu
umask 022

action=$1
case $2 in
/*) prefix=${2%/} ;;
'' | '~'*) echo "PREFIX must be a folder's path, such as $HOME/.local, not '$2'." >&2 && exit 2 ;;
*) prefix=$(realpath -ms "$2") ;;
esac
root=$3$prefix
manifest=share/beamloop/installed-files

pkg_config_file() {
    # The loader may not search any other prefix.
    # shellcheck disable=SC2016 # pkg-config expands it
    case $prefix in
    /usr | '') rpath= ;;
    *) rpath=' -Wl,-rpath,${libdir}' ;;
    esac
    cat <<END
prefix=$(printf '%s\n' "$prefix" | sed 's/ /\\ /g')
libdir=\${prefix}/lib
includedir=\${prefix}/include
pkgdatadir=\${prefix}/share/beamloop${MODULE:+
uhdmoduledir=\${libdir\}/beamloop/uhd-modules}

Name: beamloop
Description: A multi-antenna multicarrier modem
Version: $VERSION
Cflags: -I\${includedir}
Libs: -L\${libdir}$rpath -lbeamloop -lm
Libs.private: $PRIVATE_LIBS
END
}

fill_in() {
    sed "s|@PREFIX@|$(printf '%s\n' "$prefix" | sed 's/[|&\\]/\\&/g')|g; s|@VERSION@|$VERSION|g" "$@"
}

stage_manual() {
    program=$BUILD/beamloop
    mkdir -p "$1/man/man1" "$1/man/man3" "$1/bash-completion/completions"
    overview=$("$program" --man)
    printf '%s\n' "$overview" | fill_in - packaging/beamloop.1.tail >"$1/man/man1/beamloop.1"
    for command in $(printf '%s\n' "$overview" | sed -n 's/^\.BR beamloop\\-\(.*\) (1)$/\1/p'); do
        "$program" --man "$command" >"$1/man/man1/beamloop-$command.1"
    done
    fill_in packaging/libbeamloop.3 >"$1/man/man3/libbeamloop.3"
    "$program" --completion >"$1/bash-completion/completions/beamloop"
}

# Where python3 looks for packages below this prefix, if anywhere.
python_folder() {
    python3 - "$prefix" 2>/dev/null <<'END' || true
import site, sys
folders = [*site.getsitepackages(), site.getusersitepackages()]
print(next((f[len(sys.argv[1]) + 1:] for f in folders if f.startswith(sys.argv[1] + "/lib/")), ""))
END
}

stage_python() {
    own=lib/python3/dist-packages searched=$(python_folder)
    install -Dm644 -t "$1/$own/beamloop" python/beamloop/*.py python/beamloop/py.typed
    ln -s "../../../$SONAME" "$1/$own/beamloop/$SONAME"
    if [ -z "$searched" ]; then
        echo "For Python, set PYTHONPATH=$prefix/$own"
    elif [ "$prefix" != /usr ] && [ "$searched" != $own ]; then
        mkdir -p "$1/$searched"
        echo "$prefix/$own" >"$1/$searched/beamloop.pth"
    fi
}

stage() {
    install -D "$BUILD/beamloop" "$1/bin/beamloop"
    install -Dm644 -t "$1/include/beamloop" include/beamloop/*.h
    install -Dm644 -t "$1/lib" "$BUILD/libbeamloop.a" "$BUILD/libbeamloop.so.$VERSION"
    ln -s "libbeamloop.so.$VERSION" "$1/lib/$SONAME"
    ln -s "$SONAME" "$1/lib/libbeamloop.so"
    mkdir "$1/lib/pkgconfig"
    pkg_config_file >"$1/lib/pkgconfig/beamloop.pc"
    # Not in UHD's own module folder, from which every UHD program would load it.
    [ -z "$MODULE" ] || install -Dm644 -t "$1/lib/beamloop/uhd-modules" "$MODULE"

    # Laid out as in the source, so that the manual's links and paths hold.
    install -Dm644 packaging/copyright "$1/share/doc/beamloop/copyright"
    mkdir "$1/share/beamloop"
    cp -R --parents --no-preserve=mode README.md LICENSE docs examples calibration \
        firmware/README.md firmware/*.ini "$1/share/beamloop"
    stage_manual "$1/share"
    stage_python "$1"

    : >"$1/$manifest"
    (cd "$1" && find . ! -type d -printf '%P\n' | LC_ALL=C sort >"$manifest")
}

# Files that others have added stay, with their folders.
remove() (
    cd "$root/"
    xargs -d '\n' -a "$manifest" rm -f --
    rm -rf lib/python3/dist-packages/beamloop/__pycache__
    for folder in include/beamloop lib/beamloop lib/python3/dist-packages/beamloop share/beamloop \
        share/doc/beamloop; do
        [ ! -d $folder ] || find $folder -type d -empty -delete
    done
)

if [ "$action" = uninstall ]; then
    if [ -f "$root/$manifest" ]; then
        remove
        echo "Removed Beamloop from $root"
    else
        echo "Beamloop is not installed in $root" >&2
    fi
    exit
fi

if ! mkdir -p "$root/bin" || [ ! -w "$root/bin" ]; then
    echo "Cannot write in $root. Use sudo, or PREFIX=\$HOME/.local." >&2
    exit 1
fi
staged=$(mktemp -d)
trap 'rm -rf "$staged"' EXIT
stage "$staged"
[ ! -f "$root/$manifest" ] || remove
# File by file, so that existing folders keep their modes, and may be links.
(cd "$staged" && find . -mindepth 1 -type d -printf '%P\n') | (cd "$root/" && xargs -d '\n' mkdir -p)
destination=$(realpath "$root/")
(cd "$staged" && xargs -d '\n' -a "$manifest" cp -P --parents --remove-destination -t "$destination")
echo "Installed Beamloop $VERSION in $root"
