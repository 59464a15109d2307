# Shared by the set-up scripts, which run in the root of the checkout.
# shellcheck shell=bash disable=SC2034,SC2317

export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMP_NUM_THREADS=1
export PIP_DISABLE_PIP_VERSION_CHECK=1

pins() { tr -d '\r' <constraints.txt | grep '^[a-z]'; }
firedrake=$(pins | sed -n 's/^firedrake==//p') petsc=$(pins | sed -n 's/^petsc==//p')
cache=${XDG_CACHE_HOME:-$HOME/.cache}/fem-mfg
# What Gmsh and off-screen pictures load, by Debian's names; environment.yml has conda-forge's.
graphics=(libgl1 libglu1-mesa libxcursor1 libxinerama1 libxft2 libxrender1 libosmesa6 libegl1)

say() { printf '%s\n' "$@" >&2; }
fail() { say "$@"; exit 1; }

conda_packages() {
  tr -d "\"'" <environment.yml | tr '\r' '\n' | sed -n '/^dependencies:/,$ s/^ *- *\([^[:space:]#]*\).*/\1/p'
}

# conda_tool: print the first that is there. Where one is a shell function, a variable names it.
conda_tool() {
  local tool
  for tool in micromamba mamba conda "${MAMBA_EXE:-}" "${CONDA_EXE:-}"; do
    type -P "$tool" && return
  done
  return 1
}

# stack_folder conda|source PYTHON: its name holds all that would call for a new build.
stack_folder() {
  local kind
  if [[ $1 == conda ]]; then
    kind=conda-$(uname -m)
  else
    kind=$("$2" -c 'import sysconfig; print(sysconfig.get_config_var("SOABI"))') || return
  fi
  echo "$cache/firedrake-$firedrake-petsc-$petsc-$kind-$({ conda_packages; pins; } | cksum | cut -d ' ' -f 1)"
}

# pin STACK: hold pip to the stack's versions, also where it fetches the tools to build a package.
# Its own copy of them serves, since pip would split the checkout's path at a space.
pin() { export PIP_CONSTRAINT=$1/constraints.txt PIP_BUILD_CONSTRAINT=$1/constraints.txt; }

# advice LOG: the fix for a failure that the log shows to be of a known kind.
advice() {
  shows() { tail -n 200 "$log" | grep -qiE "$1"; }
  local log=$1
  if shows 'No space left|quota exceeded'; then
    echo "The disk is full. Make room, or set XDG_CACHE_HOME to a folder on another disk."
  elif shows 'certificate.verify.failed|SSL certificate problem|SSL peer certificate'; then
    echo "A certificate was refused. Name your site's bundle in PIP_CERT, CONDA_SSL_VERIFY and MAMBA_SSL_VERIFY."
  elif shows 'resolve (host|proxy)|name resolution|Connection ?(error|refused|broken|failed)|ProxyError|timed out|Download error'; then
    echo "A download failed. Check the network and https_proxy; on a cluster, use a login node."
  elif shows 'Killed signal|out of memory|memory exhausted|MemoryError'; then
    echo "The memory ran out. Close other programs, or ask the scheduler for more."
  elif shows 'Could not solve for environment|PackagesNotFound|UnsatisfiableError'; then
    echo "conda-forge lacks a package for this system. Try: make setup FIREDRAKE_FROM=source"
  fi
}

# logged TITLE LOG COMMAND...: run the command quietly, and show the end of its log if it fails.
logged() {
  local title=$1 log=$2 start=$SECONDS status
  shift 2
  say "  $title ..."
  # Inside `if` or `||` bash ignores `set -e`, and a stage would go on past a failed command.
  set +e
  (set -e; "$@") >"$log" 2>&1
  status=$?
  set -e
  if ((status)); then
    {
      tail -n 30 "$log"
      printf '\nFailed: %s. The whole log is %s.\n' "$title" "$log"
      advice "$log"
      echo "Run the same command again to go on from here."
    } >&2
    exit "$status"
  fi
  say "  $title: done in $((SECONDS - start)) s"
}

# apt_install PACKAGE...: install those that are missing, through sudo for anyone but root.
apt_install() {
  local package missing=() sudo=()
  for package; do
    [[ $(dpkg-query -W -f '${Status}' "$package" 2>/dev/null) == *"ok installed" ]] || missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  if ((EUID)); then
    sudo=(sudo)
    # Any password prompt has to appear before the output goes to the log.
    if ! { command -v sudo >/dev/null && sudo true; }; then
      fail "An administrator has to run: apt-get install ${missing[*]}" \
        "With micromamba on the PATH, make setup needs no root; see docs/install.md."
    fi
  fi
  install_missing() {
    "${sudo[@]}" apt-get update
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "${missing[@]}"
  }
  logged "System packages (${missing[*]})" "$(mktemp)" install_missing
}
