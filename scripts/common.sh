# Shared by the set-up scripts.
# shellcheck shell=bash

export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMP_NUM_THREADS=1

say() { echo "$*" >&2; }

# logged TITLE LOG COMMAND...: run the command quietly, and show the end of its log if it fails.
logged() {
  local title=$1 log=$2 start=$SECONDS status
  shift 2
  say "$title"
  # Inside `if` or `||` bash ignores `set -e`, and a stage would go on past a failed command.
  set +e
  (set -e; "$@") >"$log" 2>&1
  status=$?
  set -e
  if ((status)); then
    tail -n 30 "$log" >&2
    say "This stage failed; its whole log is $log. Run make again to go on from here."
    exit "$status"
  fi
  say "  done in $((SECONDS - start)) s"
}

# apt_install PACKAGE...: install those that are missing, through sudo for anyone but root.
apt_install() {
  local package missing=() sudo=()
  if ! command -v apt-get >/dev/null; then
    say "This is not Debian or Ubuntu. Install Firedrake yourself (firedrakeproject.org/install),"
    say "activate its environment, and run make again."
    exit 1
  fi
  for package; do
    [[ $(dpkg-query -W -f '${Status}' "$package" 2>/dev/null) == *"ok installed" ]] || missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  if ((EUID)); then
    command -v sudo >/dev/null || { say "Ask an administrator to run: apt-get install ${missing[*]}"; exit 1; }
    sudo=(sudo)
    sudo true  # any password prompt has to appear before the output goes to the log
  fi
  install_missing() {
    "${sudo[@]}" apt-get update
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "${missing[@]}"
  }
  logged "System packages (up to 2 minutes): ${missing[*]}" "$(mktemp)" install_missing
}
