#!/usr/bin/env bash
# Make .venv in this checkout: fem-mfg and its tools, on top of an environment that has Firedrake.
#
# PYTHON names the interpreter to start from. If that one already has Firedrake, nothing is built.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/common.sh
source scripts/common.sh

python=${PYTHON:-python3}
graphics=(libgl1 libglu1-mesa libxcursor1 libxinerama1 libxft2 libxrender1 libosmesa6 libegl1)
toolchain=(build-essential gfortran pkg-config ca-certificates python3-dev python3-venv zlib1g-dev
  libopenmpi-dev openmpi-bin libopenblas-dev libhdf5-openmpi-dev libmumps-dev
  libscalapack-openmpi-dev libptscotch-dev libsuitesparse-dev)

if "$python" -c 'import importlib.util as u, sys; sys.exit(not u.find_spec("firedrake"))' 2>/dev/null &&
  [[ $("$python" -c 'import sys; print(sys.prefix)') != "$PWD/.venv" ]]; then
  say "Using the Firedrake that $python already has."
  if command -v apt-get >/dev/null; then apt_install "${graphics[@]}"; fi
  base=$python
else
  apt_install "${toolchain[@]}" "${graphics[@]}"
  if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    say "fem-mfg needs Python 3.11 or newer. Install one, and name it: make PYTHON=python3.12"
    exit 1
  fi
  # An active .venv is about to be replaced, so start from the interpreter beneath it.
  python=$("$python" -c 'import os, sys; print(os.path.realpath(sys.executable))')
  base=$(bash scripts/build-stack.sh "$python")
fi

make_venv() {
  "$base" -m venv --clear .venv
  "$base" -c 'import site
for folder in site.getsitepackages(): print(f"import site; site.addsitedir({folder!r})")' \
    >"$(.venv/bin/python -c 'import site; print(site.getsitepackages()[0])')/firedrake-stack.pth"
  # Firedrake keeps its compiled forms here; shared, they are compiled once per machine.
  kernels=${XDG_CACHE_HOME:-$HOME/.cache}/fem-mfg/kernels
  mkdir -p "$kernels"
  ln -s "$kernels" .venv/.cache
  .venv/bin/python -m pip --disable-pip-version-check install -e '.[dev]'
  .venv/bin/python -c 'import firedrake, gmsh, meshio, pyvista'
}
logged "fem-mfg and its tools, in .venv (about 1 minute)" "$(mktemp)" make_venv
touch .venv/ready
