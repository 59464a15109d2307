#!/usr/bin/env bash
# Build PETSc and Firedrake, once per machine, from the system's packages and PyPI.
#
# usage: build-stack.sh PYTHON     prints the path of the stack's interpreter
#
# Each finished stage leaves a stamp, so a second call goes on where the first stopped.
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

python=$1
petsc=3.26.0 firedrake=2026.10.0 h5py=3.16.0
abi=$("$python" -c 'import sysconfig; print(sysconfig.get_config_var("SOABI"))')
stack=${XDG_CACHE_HOME:-$HOME/.cache}/fem-mfg/firedrake-$firedrake-petsc-$petsc-$abi
wheels=$stack/wheels
mkdir -p "$wheels" "$stack/done" "$stack/logs"

exec 9>"$stack/lock"
flock -n 9 || { say "Another checkout is building the stack; waiting for it."; flock 9; }

pip() { "$stack/env/bin/python" -m pip --disable-pip-version-check "$@"; }
build() { pip wheel -w "$wheels" --no-deps --no-build-isolation "$@"; }

make_env() {
  "$python" -m venv --clear "$stack/env"
  pip install -U pip setuptools wheel
}

make_petsc() {
  local lib options
  lib=/usr/lib/$(gcc -dumpmachine)
  options=(
    --with-fortran-bindings=0 --with-x=0 --with-zlib=1 "--with-make-np=$(nproc)"
    --COPTFLAGS=-O2 --CXXOPTFLAGS=-O2 --FOPTFLAGS=-O2 --with-blaslapack-lib=-lopenblas
    --with-hdf5-include=/usr/include/hdf5/openmpi "--with-hdf5-lib=$lib/hdf5/openmpi/libhdf5.so"
    --with-scalapack-lib=-lscalapack-openmpi --with-mumps=1
    --with-ptscotch-include=/usr/include/scotch
    "--with-ptscotch-lib=[$lib/libptesmumps.so,$lib/libptscotch.so,$lib/libptscotcherr.so,$lib/libscotch.so]"
    --with-suitesparse-include=/usr/include/suitesparse
    "--with-suitesparse-lib=[$lib/libspqr.so,$lib/libumfpack.so,$lib/libklu.so,$lib/libcholmod.so,$lib/libamd.so,$lib/libsuitesparseconfig.so]"
  )
  # Build isolation stays on here: it supplies patchelf, which sets the libraries' search paths.
  PETSC_CONFIGURE_OPTIONS="${options[*]}" pip wheel --no-cache-dir -w "$wheels" "petsc==$petsc"
  pip install "$wheels"/petsc-*.whl Cython numpy mpi4py pybind11 pkgconfig petsctools rtree \
    firedrake-rtree libsupermesh
}

make_bindings() {
  # Both are thin wrappers, so a low optimisation level costs nothing and compiles far sooner.
  CFLAGS="-O1 -g0" build --no-cache-dir "petsc4py==$petsc" &
  local other=$!
  CFLAGS="-O1 -g0" CC=mpicc HDF5_MPI=ON HDF5_PKGCONFIG_NAME=hdf5-openmpi \
    build --no-cache-dir --no-binary h5py "h5py==$h5py"
  wait $other
  pip install "$wheels"/petsc4py-*.whl "$wheels"/h5py-*.whl
}

make_firedrake() {
  CFLAGS="-O2 -g0" CC=mpicc CXX=mpicxx build --no-cache-dir "firedrake==$firedrake"
  pip install "$wheels"/firedrake-*.whl
}

# The large pure downloads live here too, so that a second checkout need not fetch them again.
make_libraries() { pip install gmsh meshio pyvista matplotlib shapely; }

stage() {
  local name=$1 title=$2
  [[ -e $stack/done/$name ]] && return
  logged "$title" "$stack/logs/$name.log" "make_$name"
  touch "$stack/done/$name"
}

export PATH=$stack/env/bin:$PATH
unset PETSC_DIR PETSC_ARCH
stage env "Stack 1/5: a Python environment in $stack (10 seconds)"
stage petsc "Stack 2/5: PETSc $petsc (10 to 14 minutes on two cores)"
stage bindings "Stack 3/5: petsc4py and parallel h5py (about 3 minutes)"
stage firedrake "Stack 4/5: Firedrake $firedrake (about 2 minutes)"
stage libraries "Stack 5/5: Gmsh, meshio and pyvista (about 1 minute)"
echo "$stack/env/bin/python"
