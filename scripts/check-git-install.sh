#!/bin/sh
# Installs ctl from a git URL, outside the checkout and with no compiler, and runs a command with it.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
export CTL_HOME="$work/home" CC=false CXX=false
ctl=$work/node_modules/.bin/ctl
trap '[ ! -d "$CTL_HOME" ] || "$ctl" dev down; rm -rf "$work"' EXIT

# A copy, so that this also works where the checkout has no history.
mkdir "$work/source"
tar -C "$root" --exclude=./.git --exclude=./node_modules --exclude=./dist --exclude=./.cache -cf - . | tar -C "$work/source" --no-same-owner -xf -
git -C "$work/source" init -q
git -C "$work/source" add -A
git -C "$work/source" -c user.name=ci -c user.email=ci@localhost commit -qm Snapshot

cd "$work"
echo '{}' >package.json
npm install --prefer-offline --no-audit --no-fund "git+file://$work/source"
test -s node_modules/ctl-cluster/dist/index.d.ts
"$ctl" dev up n1
test "$("$ctl" run n1 -n -- 'echo hi')" = "n1: hi"
node --input-type=module -e '
  import { connect } from "ctl-cluster";
  const cluster = await connect();
  const [{ stdout }] = await (await cluster.run("n1", "echo hi")).results;
  await cluster.close();
  if (stdout !== "hi\n") throw new Error(`the library read ${JSON.stringify(stdout)}`);'
echo "ctl works when installed from a git URL"
