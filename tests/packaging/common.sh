# shellcheck shell=bash
# Changes to a scratch directory that has a copy of examples/starter, plus features.cpp.
set -euo pipefail

root=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

cp -r "$root/examples/starter" .
cp "$root/tests/packaging/features.cpp" starter
echo "executable('features', 'features.cpp', dependencies: forkline)" >>starter/meson.build
cat >>starter/CMakeLists.txt <<'END'
add_executable(features features.cpp)
target_link_libraries(features PRIVATE forkline::forkline)
END

every_feature="io_uring fibers tls"

fail() {
  echo "FAILED: $*" >&2
  exit 1
}

# Runs a command, and shows its output only if it fails. The output stays in $output.
quietly() {
  output=$("$@" 2>&1) || fail "$*"$'\n'"$output"
}

# Makes upstream/ a repository whose one commit is the working tree.
commit_working_tree() {
  quietly git init --initial-branch=main upstream
  local git=(git --git-dir="$scratch/upstream/.git" --work-tree="$root" -C "$root")
  quietly "${git[@]}" add --all
  quietly "${git[@]}" -c user.name=test -c user.email=test@localhost -c commit.gpgsign=false \
    commit --message=Snapshot
  quietly git -C upstream reset --hard
}

# Usage: check_headers INCLUDE_DIRECTORY
# It must hold every public header, those of the bridges too, and config.hpp, and nothing else.
check_headers() {
  quietly diff <(cd "$1" && find forkline -type f | sort) \
    <(cd "$root/include" && find forkline -name '*.hpp' -o -name '*.hpp.in' | sed 's/\.in$//' | sort)
}

# Usage: check_linkage WAY DIRECTORY static|shared
check_linkage() {
  local found=static
  [[ $(readelf --dynamic "$2/server") != *'[libforkline.so'* ]] || found=shared
  [[ $found == "$3" ]] || fail "$1 linked the $found library, not the $3 one"
}

# Usage: run_programs WAY DIRECTORY FEATURES
# The server there must answer a client and stop on SIGTERM, and `features` must print FEATURES.
run_programs() {
  quietly timeout 120 python3 "$root/tests/packaging/client.py" "$2/server"
  quietly timeout 120 "$2/features"
  [[ $output == "$3" ]] || fail "$1 has '$output', not '$3'"
  echo "$1: $output"
}

# Usage: check_coroutines COMMAND...
# The command must name a form that is added to the starter's header, and nothing else.
check_coroutines() {
  echo 'inline forkline::task<bool> bad(bool p) { co_return p && co_await bad(p); }' \
    >>starter/session.hpp
  if output=$("$@" 2>&1); then fail "$* passed a form that g++ miscompiles"; fi
  local found wanted
  wanted="session.hpp:$(wc -l <starter/session.hpp): "
  found=$(grep -oE '[a-z_]+\.[ch]pp:[0-9]+: |check-coroutines: .*' <<<"$output") || true
  [[ $found == "$wanted" ]] || fail "$* should name only $wanted"$'\n'"$output"
}
