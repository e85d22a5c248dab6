#!/bin/sh
# What an admin does on a machine with systemd, as docs/setup.md and docs/deploy.md have it. run.sh starts this.
set -eu
[ "$(cat /run/systemd/container 2>/dev/null)" = ctl-test ] || { echo "run.sh starts this" >&2; exit 2; }
export CTL_HOME=/etc/ctl
package=$(npm root -g)/ctl-cluster
trap '[ $? = 0 ] || journalctl --no-pager -n 60' EXIT

step() { echo "== $*"; }
fail() { echo "FAILED: $*"; exit 1; }
expect() { case $1 in *"$2"*) ;; *) fail "expected \"$2\" in: $1" ;; esac; }
eventually() {
  tries=0
  until "$@" >/dev/null 2>&1; do tries=$((tries + 1)); [ $tries -lt 120 ] || fail "never: $*"; sleep 0.5; done
}
answers() { ctl run oss1 --via bus -n -- true; }
pid_of() { systemctl show -P MainPID "$1"; }

# Deploys from another build of ctl, which begins with the line $1.
deploy_with() {
  copy=$(mktemp -d)
  cp -r "$package/dist" "$copy"
  ln -s "$package/node_modules" "$package/deploy" "$copy"
  sed -i "1a $1" "$copy/dist/ctl.cjs"
  node "$copy/dist/ctl.cjs" deploy oss1 --via bus 2>&1
}

work_goes_on() {
  eventually answers
  kill -0 "$(cat /tmp/job)" "$(cat /tmp/session)" || fail "the job or the session has ended"
  expect "$(ctl job show "$job")" running
  expect "$(ctl session ls)" running
}

install() {
  step three commands
  expect "$(ctl init --host head1 2>&1)" "cp $package/deploy/units/"
  cp "$package"/deploy/units/ctl-broker.service "$package"/deploy/units/ctl-controller.service /etc/systemd/system/
  systemctl enable --now ctl-broker ctl-controller
  expect "$(ctl deploy oss1 -l root)" installed
  expect "$(ctl run oss1 --via bus -n -- 'cat /proc/self/cgroup')" ctl-agent.service
  expect "$(ctl run oss1 -n -l nobody --cwd / -- id -un)" nobody
  expect "$(ctl run oss1 -n -- 'grep SigIgn /proc/self/status')" 0000000000000000

  step a job and a session outlive a restart of each service
  job=$(ctl submit oss1 -- 'echo $$ >/tmp/job; until [ -e /tmp/go ]; do sleep 0.2; done; exit 7')
  ctl session start oss1 --name held -- 'echo $$ >/tmp/session; exec cat'
  eventually test -s /tmp/job -a -s /tmp/session
  systemctl restart ctl-agent ctl-controller ctl-broker
  work_goes_on

  step an upgrade
  before=$(pid_of ctl-agent)
  expect "$(deploy_with '// second')" upgraded
  [ "$(pid_of ctl-agent)" != "$before" ] || fail "the agent was not restarted"
  work_goes_on

  step a rollback
  good=$(readlink /opt/ctl/current)
  said=$(deploy_with 'if (process.argv[2] === "agent") { console.error("broken build"); process.exit(3); }') && fail "$said"
  expect "$said" "(broken build); went back"
  expect "$(readlink /opt/ctl/current)" "$good"
  work_goes_on
  touch /tmp/go
  ctl job wait "$job" || status=$?
  expect "${status:-0}" 7
  ctl session send held -- hello
  eventually sh -c 'ctl session log held | grep -q hello'

  step renewal, reload, backup and a crash, inside the sandboxes
  expect "$(ctl renew broker)" "serves it now"
  systemctl reload ctl-broker
  ctl backup /root/backup
  kill -9 "$(pid_of ctl-broker)" "$(pid_of ctl-controller)"
  eventually answers
  ctl doctor
  expect "$(journalctl -o cat -t ctl-controller)" leading

  step an orderly stop is no failure
  systemctl stop ctl-agent ctl-controller ctl-broker
  ! systemctl -q is-failed ctl-agent ctl-controller ctl-broker || fail "a unit has failed"
  systemctl start ctl-agent ctl-controller ctl-broker
}

rebooted() {
  step all is back after a reboot
  eventually answers
  ctl session ls | grep -Eq 'exited|lost' || fail "the session is not listed as over"
  expect "$(ctl deploy oss1)" upgraded
  expect "$(ctl deploy oss1)" unchanged
  ctl doctor >/dev/null
}

"$1"
