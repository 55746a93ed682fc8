#!/usr/bin/env bash
# Set up .venv/, and write the activation scripts .venv/complex.sh and .venv/real.sh. PETSc is never compiled.
#
# FROM names the source of PETSc and SLEPc. Unset, it is the one used last time, or else the first that is possible:
#   existing       a slepc4py that $PYTHON (default python3) already imports
#   distribution   the packages of Debian or Ubuntu, which takes root unless they are installed
#   wheels         binary wheels, for Python 3.12 or later on Linux x86-64
#
# With --also-wheels it adds .venv/wheels-complex.sh and .venv/wheels-real.sh, where it can, for the tests.
# With --readers BUILD it adds what the tests of finite element files need: large libraries, so to that build alone.
set -euo pipefail
cd "$(dirname "$0")/.."
. ci/common.sh

VENV=$PWD/.venv
PACKAGES=(
    python3-{petsc4py,slepc4py}{,-real,-complex} python3-mpi4py python3-scipy python3-venv
    openmpi-bin libopenblas0-pthread libblas3 liblapack3
)
BUILD_VARIABLES="PETSC_DIR SLEPC_DIR PETSC_ARCH MPI4PY_LIBMPI"
# What is installed stays valid until one of these changes.
STAMP=$({ echo "$PWD" && cat pyproject.toml ci/setup.sh ci/constraints.txt; } | cksum)

# An environment of our own that is active in the caller's shell must not pass for an existing installation.
PATH=$(tr : '\n' <<<"$PATH" | grep -vF "$VENV/" | paste -sd:)

is_current() { [ "$(cat "$1/stamp" 2>/dev/null)" = "$STAMP" ]; }

# --- Virtual environments

# create_venv PYTHON FOLDER [OPTION]
create_venv() {
    "$1" -m venv --clear "${@:3}" "$2" ||
        fail "$1 cannot make a virtual environment: install python3-venv, or name another Python with PYTHON=..."
}

# write_constraints FOLDER: pins.txt has what the bindings were compiled against, which pip must not replace.
# constraints.txt has that, and the locked versions of everything else.
write_constraints() {
    "$1/bin/python" - "$1" <<'PYTHON'
import sys
from importlib import metadata
from pathlib import Path

pins = {}
for name in ("numpy", "scipy", "mpi4py"):
    try:
        pins[name] = f"{name}=={metadata.version(name)}\n"
    except metadata.PackageNotFoundError:
        pass
locked = [line for line in open("ci/constraints.txt") if line.partition("==")[0] not in pins]
Path(sys.argv[1], "pins.txt").write_text("".join(pins.values()))
Path(sys.argv[1], "constraints.txt").write_text("".join([*locked, *pins.values()]))
PYTHON
}

# install_project FOLDER EXTRAS [PIP OPTION...]
install_project() {
    # Most modules are never imported, and Python compiles the others on first use.
    local pip=("$1/bin/python" -m pip install --quiet --disable-pip-version-check --prefer-binary --no-compile "${@:3}")
    say "Installing with pip, into ${1#"$PWD"/}: this checkout (editable) with the extras [$2]"
    write_constraints "$1"
    if ! VIRTUAL_ENV=$1 locked "${pip[@]}" --editable ".[$2]"; then
        # The lock cannot foresee every NumPy that an installed PETSc may have.
        [[ $1 != "$VENV"/wheels-* ]] || fail "pip cannot install the versions in ci/constraints.txt"
        say "The versions in ci/constraints.txt do not install beside $(paste -sd' ' "$1/pins.txt"): trying others"
        cp "$1/pins.txt" "$1/constraints.txt"
        VIRTUAL_ENV=$1 locked "${pip[@]}" --editable ".[$2]"
        return
    fi
    write_constraints "$1" # the wheels have brought their NumPy
}

# use_launcher FOLDER MPIEXEC: another MPI's launcher would start N jobs of one rank, so the right one goes first.
use_launcher() {
    local name
    for name in mpiexec mpirun; do
        printf '#!/usr/bin/env bash\nexec %q "$@"\n' "$2" >"$1/bin/$name"
        chmod +x "$1/bin/$name"
    done
}

# write_activation NAME FOLDER [VARIABLE=VALUE...]
write_activation() {
    {
        echo "# Written by ci/setup.sh. To use this build of PETSc:  . .venv/$1.sh"
        printf '. %q\n' "$2/bin/activate"
        echo "unset $BUILD_VARIABLES"
        [ $# -le 2 ] || printf 'export %q\n' "${@:3}"
        cat <<'SHELL'
# One thread for each rank.
export OMP_NUM_THREADS="${OMP_NUM_THREADS:-1}" OPENBLAS_NUM_THREADS="${OPENBLAS_NUM_THREADS:-1}"
# Let Open MPI 4 and 5 start more ranks than there are cores, and run in a container as root.
export OMPI_MCA_rmaps_base_oversubscribe=1
export PRTE_MCA_rmaps_default_mapping_policy="${PRTE_MCA_rmaps_default_mapping_policy:-:oversubscribe}"
[ "$(id -u)" != 0 ] || export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
SHELL
    } >"$VENV/$1.sh"
}

# search_path PYTHON [OPTION...]
search_path() { "$@" -c 'import sys; print(*filter(None, sys.path), sep="\n")'; }

# probe PYTHON: print "complex" or "real", then the version and the path of slepc4py. Fails if it does not import.
probe() {
    "$1" - <<'PYTHON'
import importlib.util

if importlib.util.find_spec("mpi4py"):
    from mpi4py import MPI
import slepc4py
from petsc4py import PETSc
from slepc4py import SLEPc

print("complex" if "complex" in PETSc.ScalarType.__name__ else "real", slepc4py.__version__, slepc4py.__path__[0])
PYTHON
}

# --- The three sources. Each installs, writes the activation scripts, and lists its builds in .venv/builds.

from_existing() {
    local python=${PYTHON:-python3} folder=$VENV/existing found build other prefix launcher site name settings=()
    found=$(probe "$python") ||
        fail "$python does not import slepc4py: load its module or environment, or set PYTHON=... or FROM=wheels"
    build=${found%% *}
    say "Using the slepc4py that $python imports: $found"
    prefix=$("$python" -c 'import sys; print(sys.prefix)')
    launcher=$(PATH=$PATH:$prefix/bin command -v mpiexec) || fail "no mpiexec on PATH: load the MPI that PETSc uses"
    # Conda and the wheels keep their MPI beside their Python.
    [ "$prefix" = /usr ] || [ ! -x "$prefix/bin/mpiexec" ] || launcher=$prefix/bin/mpiexec

    create_venv "$python" "$folder"
    # --system-site-packages would miss a parent that is itself a venv, and what a module puts on PYTHONPATH.
    site=$("$folder/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    # The standard library stays out, or pip would hide it from its builds.
    search_path "$python" | grep -vxFf <(search_path "$python" -I -S) >"$site/parent.pth"
    install_project "$folder" test,lint
    use_launcher "$folder" "$launcher"

    # mpi4py's wheel looks for the MPI library under the running Python's prefix, which is now another.
    for name in "$prefix"/lib/libmpi.so.*; do
        [ ! -e "$name" ] || : "${MPI4PY_LIBMPI:=$name}"
    done
    for name in $BUILD_VARIABLES; do
        [ -z "${!name:-}" ] || settings+=("$name=${!name}")
    done
    write_activation "$build" "$folder" ${settings[@]+"${settings[@]}"}
    [ "$build" = real ] && other=complex || other=real
    echo "echo 'Your PETSc is $build. For a $other one, run: make setup FROM=wheels' >&2; return 1" >"$VENV/$other.sh"
    echo "$build" >"$VENV/builds"
}

missing_packages() {
    local package
    for package in "${PACKAGES[@]}"; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || echo "$package"
    done
}

# build_folder petsc|slepc real|complex: the newest such build that has Python bindings. Not petsc64-*, with 64-bit indices.
build_folder() {
    local bindings
    bindings=$(printf '%s\n' /usr/lib/"$1"dir/"$1"[0-9].*/*-"$2"/lib/python3/dist-packages/"$1"4py | sort -V | tail -n 1)
    [ -d "$bindings" ] || fail "no $2 build of ${1}4py under /usr/lib/${1}dir: try FROM=wheels"
    echo "${bindings%/lib/python3/*}"
}

from_distribution() {
    local folder=$VENV/distribution missing build petsc slepc
    command -v apt-get >/dev/null || fail "FROM=distribution needs Debian or Ubuntu: try FROM=wheels"
    mapfile -t missing < <(missing_packages)
    [ ${#missing[@]} = 0 ] || apt_install "${missing[@]}"
    # The packages serve the distribution's Python, which need not be the first on PATH.
    create_venv /usr/bin/python3 "$folder" --system-site-packages
    install_project "$folder" test,lint
    use_launcher "$folder" /usr/bin/mpiexec.openmpi
    for build in complex real; do
        petsc=$(build_folder petsc "$build")
        slepc=$(build_folder slepc "$build")
        write_activation "$build" "$folder" "PETSC_DIR=$petsc" "SLEPC_DIR=$slepc"
    done
    echo complex real >"$VENV/builds"
}

python_for_wheels() {
    local python candidates=(python3 python3.{12..19} "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[2-9]*/bin/python)
    [ "$(uname -sm)" = "Linux x86_64" ] || return
    [ -z "${PYTHON:-}" ] || candidates=("$PYTHON")
    for python in "${candidates[@]}"; do
        "$python" -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null && echo "$python" && return
    done
    return 1
}

# install_wheels PYTHON PREFIX: PREFIX goes before the names of the activation scripts.
install_wheels() {
    local build folder
    for build in complex real; do
        folder=$VENV/wheels-$build
        if ! is_current "$folder"; then
            create_venv "$1" "$folder"
            install_project "$folder" "binary-$build,test,lint" --only-binary :all:
            echo "$STAMP" >"$folder/stamp"
        fi
        write_activation "$2$build" "$folder"
    done
}

from_wheels() {
    local python
    python=$(python_for_wheels) ||
        fail "the binary wheels need Linux x86-64 and Python 3.12 or later, with venv. Name one with PYTHON=...," \
            "or have these packages installed: ${PACKAGES[*]}. docs/installing.md has other ways, such as conda."
    install_wheels "$python" ""
    echo complex real >"$VENV/builds"
}

first_possible_source() {
    local found
    if found=$(probe "${PYTHON:-python3}" 2>/dev/null); then
        # The distribution's own slepc4py is better used as such: that gives both builds.
        [[ $found == *" /usr/lib/slepc"* && -z $(missing_packages) ]] && echo distribution || echo existing
    elif command -v apt-get >/dev/null && { [ -z "$(missing_packages)" ] || can_be_root; }; then
        echo distribution
    else
        echo wheels
    fi
}

main() {
    local last source build found
    last=$(cat "$VENV/source" 2>/dev/null) || true
    source=${FROM:-${last:-$(first_possible_source)}}
    [[ $source =~ ^(existing|distribution|wheels)$ ]] || fail "FROM is existing, distribution or wheels, not '$source'"
    # Asking for the existing installation by name picks up whichever is loaded now.
    if [ "$source" = "$last" ] && is_current "$VENV" && [ "${FROM:-}" != existing ]; then
        return
    fi

    say "Setting up .venv/ with FROM=$source"
    mkdir -p "$VENV"
    rm -f "$VENV/stamp"
    "from_$source"
    for build in $(builds); do
        found=$(in_build "$build" probe python)
        [ "${found%% *}" = "$build" ] || fail "the $build environment imports another slepc4py: $found"
        say "Ready: . .venv/$build.sh  (slepc4py $(cut -d' ' -f2 <<<"$found"))"
    done
    echo "$source" >"$VENV/source"
    echo "$STAMP" >"$VENV/stamp"
}

install_readers() {
    local folder
    folder=$(in_build "$1" printenv VIRTUAL_ENV)
    if [ "$(cat "$folder/readers" 2>/dev/null)" != "$STAMP" ]; then
        if install_project "$folder" nastran,ansys; then
            echo "$STAMP" >"$folder/readers"
        else
            # Your own PETSc may have a NumPy that numba does not support yet.
            [ "$folder" = "$VENV/existing" ] || fail "pip cannot install the extras nastran and ansys"
            say "The extras nastran and ansys do not fit your NumPy: the tests that need them are skipped"
        fi
    fi
    if ! command -v ccx >/dev/null && command -v apt-get >/dev/null && can_be_root; then
        # Debian 13 has no such package.
        (apt_install calculix-ccx) 2>/dev/null || say "apt-get cannot install CalculiX: the tests that run it are skipped"
    fi
}

if [ "${1:-}" = --readers ]; then
    install_readers "$2"
elif [ "${1:-}" != --also-wheels ]; then
    main
elif python=$(python_for_wheels); then
    install_wheels "$python" wheels-
else
    say "The binary wheels are left out: they need Linux x86-64 and Python 3.12 or later"
    rm -f "$VENV"/wheels-*.sh
fi
