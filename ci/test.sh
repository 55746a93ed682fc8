#!/usr/bin/env bash
# Every check, in every build that is set up. Arguments go to pytest. A failure does not stop the later checks.
set -euo pipefail
cd "$(dirname "$0")/.."
. ci/common.sh

PYTEST_ARGUMENTS=("$@")
SUITE_SECONDS=900
LOGS=$(mktemp -d)
trap 'rm -rf "$LOGS"' EXIT
# Suites run side by side and on more ranks than cores, so Open MPI must neither pin ranks nor spin.
export OMPI_MCA_hwloc_base_binding_policy=none PRTE_MCA_hwloc_default_binding_policy=none OMPI_MCA_mpi_yield_when_idle=1
# All ranks share a node. The search for a network would take half of each start of Open MPI.
export OMPI_MCA_pml=ob1

# check TITLE BUILD COMMAND...
check() {
    local start=$SECONDS outcome=ok
    say "$1"
    in_build "${@:2}" </dev/null || outcome=FAILED
    printf '%-6s %4d s  %s\n' "$outcome" $((SECONDS - start)) "$1" >>"$LOGS/summary"
}

# pytest_on RANKS LOG OPTION...: rank 0 reports. The other ranks' reports are shown after a failure.
pytest_on() {
    local ranks=$1 log=$2 launcher=() status=0
    [ "$ranks" = 1 ] || launcher=(mpiexec -n "$ranks")
    # shellcheck disable=SC2016
    timeout --foreground --kill-after=10 "$SUITE_SECONDS" "${launcher[@]}" bash -c '
        rank=${OMPI_COMM_WORLD_RANK:-${PMI_RANK:-${PMIX_RANK:-0}}}
        [ "$rank" = 0 ] || exec >"$0.rank$rank"
        exec python -m pytest -q -rfEs --color=no -p no:cacheprovider --basetemp="$0.tmp$rank" "$@"
    ' "$log" "${@:3}" "${PYTEST_ARGUMENTS[@]}" || status=$?
    # Status 5: nothing was selected, which is no fault when the caller has chosen the tests.
    [ "$status" != 5 ] || [ ${#PYTEST_ARGUMENTS[@]} = 0 ] || status=0
    [ "$status" = 0 ] || [ "$ranks" = 1 ] || tail -v -n 60 "$log".rank*
    return "$status"
}

# suite BUILD RANKS [MARKERS]
suite() {
    check "pytest, $1 build, $2 rank(s)${3:+, $3}" "$1" pytest_on "$2" "$LOGS/$1-$2" -m "${3:-}"
}

read -ra BUILDS < <(builds)
WHEEL_BUILDS=()
if [ "$(cat .venv/source)" = distribution ] && [ "${WHEELS:-}" != no ]; then
    bash ci/setup.sh --also-wheels
    [ ! -f .venv/wheels-real.sh ] || WHEEL_BUILDS=(wheels-real wheels-complex)
fi
ALL=("${BUILDS[@]}" "${WHEEL_BUILDS[@]}")
bash ci/setup.sh --readers "${WHEEL_BUILDS[1]:-${BUILDS[0]}}"

check "ruff check" "${BUILDS[0]}" python -m ruff check .
check "ruff format" "${BUILDS[0]}" python -m ruff format --check .

# Of four builds, each runs the whole suite once: so do each kind of scalars and each PETSc on one rank and on two.
# On the other number of ranks a build runs the quick tests, and those that need that number.
is_whole_on_one_rank() { [[ ${#ALL[@]} != 4 || $1 == real || $1 == wheels-complex ]]; }
is_whole_on_two_ranks() { [ ${#ALL[@]} != 4 ] || ! is_whole_on_one_rank "$1"; }

on_one_rank() {
    for build in "$@"; do
        if is_whole_on_one_rank "$build"; then suite "$build" 1; else suite "$build" 1 "(tiny or serial) and not once"; fi
    done
}

# Two lanes, each with one whole suite. The second has the shorter suites, and so takes the other checks.
(
    on_one_rank "${ALL[@]:1:2}"
    check mypy "${BUILDS[0]}" python -m mypy
    check "the reference" "${BUILDS[0]}" bash ci/docs.sh
    check "installed from a wheel and from git" "${BUILDS[0]}" locked python ci/check_install.py "${BUILDS[0]}"
) >"$LOGS/second-lane" 2>&1 &
on_one_rank "${ALL[0]}" "${ALL[@]:3}"
wait
cat "$LOGS/second-lane"

for build in "${ALL[@]}"; do
    if is_whole_on_two_ranks "$build"; then suite "$build" 2 "not once or real_build"; else suite "$build" 2 tiny; fi
done
# On more ranks than cores, MPICH 4 spends a whole time slice on each reduction unless it sleeps while it waits.
MPIR_CVAR_ENABLE_HEAVY_YIELD=1 suite "${BUILDS[0]}" 3

say "Summary, after $SECONDS s"
cat "$LOGS/summary"
! grep -q ^FAILED "$LOGS/summary"
