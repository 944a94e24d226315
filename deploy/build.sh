# shellcheck shell=bash
# What the scripts that build keyway share. They source it, and it leaves their directory alone.

root=$(dirname "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")")

# Usage: install_packages FOLDER...   Installs what the packages.txt of each folder lists.
install_packages() {
  local folder lists=()
  for folder in "$@"; do
    lists+=("$root/$folder/packages.txt")
  done
  "$root/deploy/install-packages" "${lists[@]}"
}

is_configured() {
  [[ -f $root/$1/build.ninja || -f $root/$1/Makefile ]]
}

# Usage: configure DIRECTORY [CMAKE-OPTION...]   An existing directory keeps its other settings.
configure() {
  CMAKE_GENERATOR=Ninja cmake --log-level=WARNING -S "$root" -B "$root/$1" "${@:2}"
}

# Usage: build DIRECTORY TARGET...
build() {
  cmake --build "$root/$1" --parallel "${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}" --target "${@:2}"
}

# Usage: run_unit_tests DIRECTORY
run_unit_tests() {
  ctest --test-dir "$root/$1" --parallel "$(nproc)" --output-on-failure --no-tests=error \
    --timeout 600
}

# Usage: run_python_tests DIRECTORY [PYTEST-ARGUMENT...]
# Debian's own Python has the client libraries. There is one process more than there are cores,
# because the tests of faults mostly wait.
run_python_tests() {
  (cd "$root/tests" && KEYWAY_BINARY=$root/$1/keyway \
    /usr/bin/python3 -m pytest --quiet --numprocesses $(($(nproc) + 1)) "${@:2}")
}
