#!/bin/sh
# Format and style of everything in the tree. The arguments are the compiler's include options.
set -eu

files() {
    git ls-files -co --exclude-standard "$@"
}

# The analyser's default depth takes over five times as long.
set -- "$@" -Xclang -analyzer-config -Xclang max-nodes=10000

tools/scripts/check_layers.py
files '*.[ch]' '*.[ch]pp' | xargs clang-format --dry-run -Werror
files '*.c' ':!src/kernels/neon.c' | xargs -P "$(nproc)" -I{} \
    clang-tidy --quiet {} -- -std=c11 "$@" -Itests -Itools -DBL_HAVE_UHD -mavx512f -mavx512bw -mfma \
    -fno-caret-diagnostics
clang-tidy --quiet src/kernels/neon.c src/kernels/dispatch.c -- -std=c11 "$@" \
    --target=aarch64-linux-gnu -isystem /usr/aarch64-linux-gnu/include \
    -fno-caret-diagnostics
files '*.cpp' | xargs -P "$(nproc)" -I{} \
    clang-tidy --quiet {} -- -std=c++17 "$@" -fno-caret-diagnostics
files '*.sh' .ci/run | xargs shellcheck
files '*.py' | xargs flake8
files 'tools/*.py' | xargs mypy --strict --cache-dir=build/mypy
files 'python/*.py' 'examples/*.py' | xargs mypy --strict --cache-dir=build/mypy
# The page's scripts share one scope, so it is tsc that looks for undefined names.
# A Node.js that is not Debian's does not look where Debian keeps eslint's modules.
files '*.js' | NODE_PATH=/usr/share/nodejs xargs eslint --format unix
files '*.js' '*.d.ts' | xargs tsc --allowJs --checkJs --noEmit --strict --target es2019 \
    --moduleResolution node --typeRoots tools/monitor/page
