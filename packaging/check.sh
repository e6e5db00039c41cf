#!/usr/bin/env bash
# Uses an installed Beamloop from an empty folder, as someone without the source would.
# usage: check.sh PREFIX [ROOT]     (ROOT: the folder that a package was unpacked into)
set -euo pipefail
trap 'echo "check.sh: line $LINENO failed: $BASH_COMMAND" >&2' ERR

prefix=${2:-}$1
export PATH=$prefix/bin:$PATH PKG_CONFIG_LIBDIR=$prefix/lib/pkgconfig
unset PKG_CONFIG_PATH UHD_MODULE_PATH LD_LIBRARY_PATH
[ -z "${2:-}" ] || export PKG_CONFIG_SYSROOT_DIR=$2 LD_LIBRARY_PATH=$prefix/lib
examples=$prefix/share/beamloop/examples
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

# Fails if the command does, or if it prints anything.
is_silent() {
    local output
    output=$("$@" 2>&1) && [ -z "$output" ] && return
    echo "$*: $output" >&2
    return 1
}

check_program() {
    [ "$(command -v beamloop)" = "$prefix/bin/beamloop" ]
    beamloop demo >/dev/null
    [[ $(beamloop --version) = "beamloop $(pkg-config --modversion beamloop) "* ]]
}

check_scenarios() {
    local output
    beamloop run jammed.ini --quiet
    beamloop sweep sweep-snr.ini --set snr_db=10 --set max_trials=1 --quiet
    output=$(beamloop air no-such.ini 2>&1 || true)
    [[ $output = *' jammed.ini'* ]]
}

check_symbols() {
    nm -DP --defined-only "$prefix/lib/libbeamloop.so" | grep -v '^BEAMLOOP_' >versioned.symbols
    is_silent awk '!/@BEAMLOOP_/' versioned.symbols
    sed 's/@[^ ]*//' versioned.symbols >shared.symbols
    nm -gP --defined-only "$prefix/lib/libbeamloop.a" >static.symbols
    is_silent awk 'NF > 1 && !/^bl_/ && !/:$/' shared.symbols static.symbols
    grep -q 'SONAME *libbeamloop\.so\.[0-9]' <(objdump -p "$prefix/lib/libbeamloop.so")
}

check_linking() {
    local strict=(-Wall -Wextra -Werror) cflags libs static program header
    read -ra cflags < <(pkg-config --cflags beamloop)
    read -ra libs < <(pkg-config --libs beamloop)
    read -ra static < <(pkg-config --static --libs beamloop)
    cc "${strict[@]}" "${cflags[@]}" "$examples/hello.c" "${libs[@]}" -o c
    c++ -std=c++20 "${cflags[@]}" -x c++ "$examples/hello.c" "${libs[@]}" -o c++
    # All of the archive, so that any library missing from Libs.private shows.
    cc "${cflags[@]}" "$examples/hello.c" -Wl,--whole-archive -l:libbeamloop.a \
        -Wl,--no-whole-archive,--as-needed "${static[@]}" -o static
    for program in c c++ static; do
        [[ $("./$program") = 'Hello through the noise'* ]]
    done
    [[ $(ldd c) = *"$prefix/lib/libbeamloop.so"* && $(ldd static) != *libbeamloop* ]]
    cc "${cflags[@]}" "$examples/two_users.c" "${libs[@]}" -o two_users

    # Every header stands alone, and C++ finds every function under its C name.
    cc -std=c11 -pedantic "${strict[@]}" "${cflags[@]}" -fsyntax-only "$prefix"/include/beamloop/*.h
    for header in "$prefix"/include/beamloop/*.h; do
        echo "#include <beamloop/${header##*/}>"
    done >all.cpp
    awk '{ print "auto *use_" $1 " = &" $1 ";" } END { print "int main() {}" }' shared.symbols >>all.cpp
    c++ -std=c++11 -pedantic "${strict[@]}" "${cflags[@]}" all.cpp "${libs[@]}" -o all
}

check_python() {
    local output
    output=$(PYTHONDONTWRITEBYTECODE=1 PYTHONPATH=$prefix/lib/python3/dist-packages \
        /usr/bin/python3 "$examples/own_combiner.py")
    [[ $output = *'zero forcing: 20 of 20'* && -s combiners.png ]]
}

# What bash offers for the last word.
completions() (
    # shellcheck disable=SC1091 # it exists only once installed
    . "$prefix/share/bash-completion/completions/beamloop"
    COMP_WORDS=(beamloop "$@") COMP_CWORD=$#
    _beamloop
    echo " ${COMPREPLY[*]} "
)

check_manual() {
    local commands command page options option offered
    commands=$(beamloop --help | awk '/^  [a-z]/ { print $1 }')
    [[ $commands = *demo* ]]
    for command in $commands; do
        [[ $(completions '') = *" $command "* ]]
        page=$(zcat -f "$prefix/share/man/man1/beamloop-$command.1"*)
        offered=$(completions "$command" --)
        options=$(beamloop "$command" --help | awk '/^  --/ { print $1 }')
        for option in $options; do
            [[ ${page//\\-/-} = *"\\fB$option\\fR"* && $offered = *" $option "* ]]
        done
    done
    [ "$(completions rx --combiner max)" = ' max-sinr ' ]
    [ "$(completions rx --combiner = max)" = ' max-sinr ' ]
    zcat -f "$prefix"/share/man/man1/beamloop.1* "$prefix"/share/man/man1/beamloop-*.1* \
        "$prefix"/share/man/man3/libbeamloop.3* >pages
    is_silent groff -man -ww -z -Tutf8 pages
}

check_virtual_usrp() {
    UHD_MODULE_PATH=$prefix/lib/beamloop/uhd-modules UHD_LOG_CONSOLE_LEVEL=error \
        beamloop record capture --freq 1G --duration 0.01 --quiet \
        --radio "uhd:type=beamloop,scenario=cable.ini"
    [ -s capture.sigmf-data ]
}

set -E
check_program
check_scenarios
check_symbols
check_linking
check_python
check_manual
[[ $(pkg-config --static --libs beamloop) != *-luhd* ]] || check_virtual_usrp
echo "Beamloop works from $prefix"
