#!/usr/bin/env bash
# Find or build Firedrake, and make .venv on top of it. docs/install.md describes the ways.
#
# usage: [PYTHON=...] [FIREDRAKE_FROM=python|conda|source] setup.sh [dev]
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/common.sh
source scripts/common.sh

toolchain=(build-essential gfortran pkg-config ca-certificates python3-dev python3-venv zlib1g-dev
  libopenmpi-dev openmpi-bin libopenblas-dev libhdf5-openmpi-dev libmumps-dev
  libscalapack-openmpi-dev libptscotch-dev libsuitesparse-dev)

# An active .venv may be replaced, so it must not be what this starts from.
PATH=${PATH//"$PWD/.venv/bin:"/}
way=${FIREDRAKE_FROM:-} named=${PYTHON:-}
named=${named/#\~\//$HOME/}
if [[ -n $named ]]; then
  command -v "$named" >/dev/null || fail "PYTHON is $named, but there is no such program."
  if [[ $("$named" -c 'import sys; print(sys.prefix)') -ef .venv ]]; then named=; fi
fi
python=${named:-python3}
if [[ -z $way$named && -f .venv/way ]]; then
  { read -r way && read -r python; } <.venv/way
fi

has_firedrake() {
  "$python" -c 'import importlib.util as u, sys; sys.exit(not u.find_spec("firedrake"))' 2>/dev/null
}

is_built() { [[ -e $(stack_folder "$1" "$python" 2>/dev/null)/done/firedrake ]]; }

choose_way() {
  if has_firedrake; then echo python
  elif is_built conda; then echo conda
  elif is_built source; then echo source
  elif conda_tool >/dev/null; then echo conda
  else echo source
  fi
}

use_python() {
  has_firedrake || fail "$python has no Firedrake. Name one that has, as in: make setup PYTHON=/path/to/python" \
    "To have one built, run: make setup FIREDRAKE_FROM=conda"
  python=$("$python" -c 'import sys; print(sys.executable)')
  base=$python
  say "Using the Firedrake that $python already has."
}

build_on_conda() {
  [[ $OSTYPE == linux* ]] || fail "Firedrake is only built here on Linux. Install it as firedrakeproject.org says," \
    "and name its interpreter: make setup PYTHON=/path/to/python"
  conda_tool >/dev/null || fail "None of micromamba, mamba and conda is on the PATH. The README says how to get one." \
    "To do without, run: make setup FIREDRAKE_FROM=source"
  say "Building Firedrake on conda-forge's PETSc with $(conda_tool), which takes a few minutes, once."
  bash scripts/build-stack.sh conda
}

build_from_source() {
  command -v apt-get >/dev/null || fail "The build from source needs Debian's or Ubuntu's packages." \
    "Put micromamba on the PATH, as the README says, or name a Python that has Firedrake in PYTHON."
  say "Building PETSc and Firedrake from source, which takes about a quarter of an hour, once."
  conda_tool >/dev/null || say "With micromamba on the PATH it takes a few minutes, and no root; see the README."
  apt_install "${toolchain[@]}" "${graphics[@]}"
  "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail "fem-mfg needs Python 3.11 or newer. Install one, and name it: make setup PYTHON=python3.12"
  bash scripts/build-stack.sh source "$python"
}

use_stack() {
  if [[ -n $named && $way == conda ]]; then
    say "The conda way has a Python of its own. To build for $named, add FIREDRAKE_FROM=source."
  fi
  is_built "$way" || "$1"
  base=$(stack_folder "$way" "$python")/env/bin/python
  pin "${base%/env/bin/python}"
  say "Using the stack in ${base%/env/bin/python}."
}

make_venv() {
  "$base" -m venv --clear .venv
  "$base" scripts/link_venv.py .venv
  # Firedrake keeps its compiled forms here; shared, they are compiled once per machine.
  ln -s "$cache/kernels" .venv/.cache
  mkdir .venv/done
}

install_package() {
  .venv/bin/python -m pip install --editable "$1"
  .venv/bin/python -c 'import firedrake'
}

# Somebody else's Firedrake may come without what Gmsh and the pictures load.
add_graphics() {
  .venv/bin/python -c 'import ctypes, gmsh; ctypes.CDLL("libOSMesa.so.8")' 2>/dev/null && return
  if command -v apt-get >/dev/null && { ((EUID == 0)) || sudo -n true 2>/dev/null; }; then
    apt_install "${graphics[@]}"
  else
    say "Gmsh or the pictures lack a system library; .venv/bin/fem-mfg doctor names it."
  fi
}

# is_done STAMP TEXT: whether a step of .venv was last taken for this very text.
is_done() { [[ $(cat ".venv/done/$1" 2>/dev/null) == "$2" ]]; }

case ${way:=$(choose_way)} in
  python) use_python ;;
  conda) use_stack build_on_conda ;;
  source) use_stack build_from_source ;;
  *) fail "FIREDRAKE_FROM is '$way'; it must be python, conda or source." ;;
esac

mkdir -p "$cache/kernels"
links="$PWD $cache $base $(cksum <scripts/link_venv.py)"
if ! is_done links "$links"; then
  logged "A Python environment in .venv" "$(mktemp)" make_venv
  echo "$links" >.venv/done/links
fi
printf '%s\n' "$way" "$python" >.venv/way

wanted=$(cksum <setup.cfg)
if [[ ${1:-} == dev ]] && ! is_done dev "$wanted"; then
  logged "fem-mfg and the developers' tools" .venv/install.log install_package '.[dev]'
  echo "$wanted" | tee .venv/done/dev >.venv/done/package
elif ! is_done package "$wanted"; then
  logged "fem-mfg" .venv/install.log install_package .
  echo "$wanted" >.venv/done/package
fi
if [[ $way == python && $OSTYPE == linux* ]]; then add_graphics; fi
