#!/bin/sh
# Builds the last release from the git history, once, and prints its folder. test/release/ compares with it.
set -eu
COMMIT=8904657
cd "$(dirname "$0")/.."
folder=$PWD/.cache/release-$COMMIT

mkdir -p .cache
# Several test files ask at once.
exec 9>.cache/release.lock
flock 9
if [ ! -e "$folder/built" ]; then
  git cat-file -e "$COMMIT^{commit}" || {
    echo "release.sh: the release, commit $COMMIT, is not in this clone: run 'git fetch --unshallow'" >&2
    exit 1
  }
  rm -rf "$folder"
  mkdir "$folder"
  git archive $COMMIT | tar -C "$folder" --no-same-owner -xf -
  (
    cd "$folder"
    npm ci --ignore-scripts --include=dev --prefer-offline --no-audit --no-fund --loglevel=error
    node scripts/build.js
    node scripts/declarations.js
    # The release crashes on the caches of another Node.
    rm dist/pieces/*.cache
    touch built
  ) >&2
fi
echo "$folder"
