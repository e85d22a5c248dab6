#!/bin/sh
# Boots systemd in namespaces of its own, on a root that is thrown away, and walks through the manual there.
# With arguments, runs those in place of the walk: `test/systemd/run.sh bash` gives a shell.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
skip() { echo "skipped: the systemd check needs $1"; exit 0; }
isolated() { setpriv --pdeathsig KILL unshare --pid --mount --net --uts --ipc --cgroup --kill-child "$@"; }

[ "$(id -u)" = 0 ] || skip root
for program in /lib/systemd/systemd /usr/sbin/sshd /usr/sbin/nats-server; do [ -x $program ] || skip $program; done
[ -L /bin ] || skip "a merged /usr"
grep -qw overlay /proc/filesystems || skip overlayfs
isolated true 2>/dev/null || skip "the right to make namespaces"
tree=$(findmnt -fn -t cgroup2 -o TARGET) || skip "cgroup v2"
cgroup=$tree$(sed -n 's/^0:://p' /proc/self/cgroup)/ctl-systemd-$$
mkdir "$cgroup" 2>/dev/null || skip "a cgroup of its own"

work=$(mktemp -d)
init=
halt() {
  [ -z "$init" ] || kill "-$1" "$init" 2>/dev/null || true
  wait
  init=
  find "$cgroup" -mindepth 1 -depth -type d -exec rmdir {} +
}
trap 'halt KILL; rmdir "$cgroup"; rm -rf "$work"' EXIT
trap 'exit 130' INT TERM HUP

inside() {
  nsenter --target "$init" --all --root --wd env -i PATH=/usr/local/bin:/usr/bin:/usr/sbin HOME=/root TERM="${TERM:-dumb}" \
    LANG=C.UTF-8 "$@"
}

boot() {
  sh -c 'echo $$ >"$1/cgroup.procs"; shift; exec setpriv --pdeathsig KILL "$@"' sh "$cgroup" \
    unshare --pid --mount --net --uts --ipc --cgroup --kill-child sh "$here/boot.sh" "$work" >"$work/boot.log" 2>&1 &
  tries=0
  until init=$(pgrep -P $! -x systemd) && inside systemctl -q is-active multi-user.target 2>/dev/null; do
    tries=$((tries + 1))
    [ $tries -lt 300 ] || { kill -9 $!; cat "$work/boot.log"; echo "systemd did not boot"; exit 1; }
    sleep 0.2
  done
}

(cd "$here/../.." && npm pack --silent --pack-destination "$work" >/dev/null)
npm install --global --prefix "$work/local" --prefer-offline --no-audit --no-fund --silent "$work"/*.tgz
cp "$(command -v node)" "$work/local/bin/"
cp "$here/walk.sh" "$work/local/bin/walk"

boot
if [ $# -gt 0 ]; then inside "$@"; exit; fi
inside sh /usr/local/bin/walk install
# This is systemd's signal to power off.
halt RTMIN+4
boot
inside sh /usr/local/bin/walk rebooted
echo "ctl works under systemd"
