#!/usr/bin/env bash
# ci/with.sh first|each COMMAND...: run a command in the first build that is set up, or in each.
set -euo pipefail
cd "$(dirname "$0")/.."
. ci/common.sh

for build in $(builds); do
    say "$build build: ${*:2}"
    in_build "$build" "${@:2}"
    [ "$1" = each ] || break
done
