# Usage: compile.sh PREFIX PROGRAM.stan CACHE. Leaves the executable at CACHE/model.
set -eu
cp "$2" "$3/model.stan"
exec micromamba run --prefix "$1" make --silent -C "$1/bin/cmdstan" "$3/model"
