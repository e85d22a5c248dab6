#!/bin/sh
# Process 1 of new namespaces: makes a root under $1, and becomes systemd there. Of the machine it sees /usr and /etc,
# through overlays. It gets no disk, a read-only /sys and /proc/sys, and none of the machine's units but the journal's.
set -eu
[ $$ = 1 ] || { echo "run.sh starts this" >&2; exit 2; }
work=$1 root=$1/root
[ -d "$root" ] && first=false || first=true
mkdir -p "$root"
mount -n --bind "$root" "$root"
cd "$root"
chmod 755 .
mkdir -p usr etc proc sys dev run tmp var/tmp var/log opt root home old
chmod 1777 tmp var/tmp
for name in bin sbin lib lib64; do [ -L $name ] || [ ! -L /$name ] || cp -P /$name .; done
for name in usr etc; do
  mkdir -p "$work/upper/$name" "$work/scratch/$name"
  mount -n -t overlay overlay -o "lowerdir=/$name,upperdir=$work/upper/$name,workdir=$work/scratch/$name" $name
done
mount -n --bind "$work/local" usr/local
mount -n -t proc proc proc
mount -n --bind -o ro proc/sys proc/sys
mount -n -t sysfs -o ro sysfs sys
mount -n -t cgroup2 cgroup2 sys/fs/cgroup
mount -n -t tmpfs -o mode=755 tmpfs run
mount -n -t tmpfs -o mode=755 tmpfs dev
for name in null zero full random urandom tty; do cp -a /dev/$name dev/; done
mkdir dev/pts dev/shm
mount -n -t devpts -o newinstance,ptmxmode=666 devpts dev/pts
ln -s pts/ptmx dev/ptmx

if $first; then
  rm -rf etc/systemd etc/ctl etc/default/ctl-* etc/machine-id etc/hosts etc/hostname etc/fstab etc/resolv.conf
  mkdir -p etc/systemd/system etc/bare-units root/.ssh
  tr -d - </proc/sys/kernel/random/uuid >etc/machine-id
  echo head1 >etc/hostname
  echo "127.0.0.1 localhost head1 oss1" >etc/hosts
  # Any other name would be looked up.
  sed -i 's/^hosts:.*/hosts: files/' etc/nsswitch.conf
  for name in sysinit basic network-online shutdown; do printf '[Unit]\nDefaultDependencies=no\n' >etc/bare-units/$name.target; done
  printf '[Unit]\nWants=systemd-journald.service sshd.service\nAfter=systemd-journald.service\n' >etc/bare-units/multi-user.target
  printf '[Unit]\nDefaultDependencies=no\nWants=shutdown.target\nAfter=shutdown.target\nSuccessAction=exit-force\n[Service]\nType=oneshot\nExecStart=true\n' \
    >etc/bare-units/leave.service
  printf '[Unit]\nDefaultDependencies=no\nRequires=leave.service\n' >etc/bare-units/poweroff.target
  cp usr/lib/systemd/system/systemd-journald.service usr/lib/systemd/system/systemd-journald.socket etc/bare-units/
  printf '[Journal]\nReadKMsg=no\nAudit=\n' >etc/systemd/journald.conf

  ssh-keygen -q -t ed25519 -N '' -C '' -f etc/host_key
  ssh-keygen -q -t ed25519 -N '' -C '' -f root/.ssh/id_ed25519
  cp root/.ssh/id_ed25519.pub root/.ssh/authorized_keys
  echo "oss1 $(cat etc/host_key.pub)" >root/.ssh/known_hosts
  printf '[Service]\nRuntimeDirectory=sshd\nExecStart=/usr/sbin/sshd -D -e -f /dev/null -h /etc/host_key -o UsePAM=yes\n' \
    >etc/bare-units/sshd.service
fi

pivot_root . old
cd /
umount -n -l old
exec setpriv --bounding-set -sys_time,-sys_module,-sys_rawio,-sys_boot,-audit_control,-audit_read,-syslog,-wake_alarm \
  env -i container=ctl-test SYSTEMD_UNIT_PATH=/etc/systemd/system:/run/systemd/transient:/etc/bare-units \
  SYSTEMD_GENERATOR_PATH=/none SYSTEMD_ENVIRONMENT_GENERATOR_PATH=/none /lib/systemd/systemd --unit=multi-user.target
