#!/bin/sh
# Packs what make has built as a Debian package. install.mk describes the build in the environment.
set -eu
umask 022

architecture=$(dpkg --print-architecture)
package=$BUILD/beamloop_${VERSION}_$architecture.deb
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/debian/beamloop

packaging/install.sh install /usr "$root" >/dev/null
# dpkg keeps its own list.
rm "$root/usr/share/beamloop/installed-files"
find "$root/usr/share/man" -type f -exec gzip -9n {} +
strip --strip-debug --enable-deterministic-archives "$root/usr/lib/libbeamloop.a"
set -- "$root/usr/bin/beamloop" "$root/usr/lib/libbeamloop.so.$VERSION" \
    ${MODULE:+"$root/usr/lib/beamloop/uhd-modules/${MODULE##*/}"}
strip --strip-unneeded --remove-section=.comment "$@"

mkdir "$root/DEBIAN"
echo "libbeamloop ${SONAME##*.} beamloop (>= $VERSION)" >"$root/DEBIAN/shlibs"
echo 'activate-noawait ldconfig' >"$root/DEBIAN/triggers"
(cd "$root" && find usr -type f -print0 | LC_ALL=C sort -z | xargs -0 md5sum >DEBIAN/md5sums)

# dpkg-shlibdeps expects a source package around it.
printf 'Source: beamloop\n\nPackage: beamloop\nArchitecture: any\n' >"$work/debian/control"
depends=$(cd "$work" && dpkg-shlibdeps -O --warnings=0 "$@")
# It does not see a library that is loaded on demand.
matio=$(dpkg-query -S "*/$MATIO_SONAME" | sed 's/:.*//;q')

cat >"$root/DEBIAN/control" <<END
Package: beamloop
Version: $VERSION
Architecture: $architecture
Maintainer: The Beamloop project <maintainers@beamloop.invalid>
Installed-Size: $(du -sk --apparent-size "$root/usr" | cut -f1)
Depends: ${depends#shlibs:Depends=}${matio:+, $matio}
Recommends: python3-numpy
Suggests: bash-completion, python3-matplotlib, pkg-config${MODULE:+, uhd-host}
Section: hamradio
Priority: optional
Description: real-time multi-antenna OFDM modem
 Beamloop sends and receives OFDM, IEEE 802.11a/g and multicarrier CDMA with
 up to 16 antennas, nulls interferers and finds bearings. It works on USRPs,
 on recordings and on a simulated air.
 .
 This package has the program, the C library with its headers, the Python
 package and the manual.
END

dpkg-deb --root-owner-group -Zxz -z2 --build "$root" "$package" >/dev/null
echo "Built $package"
