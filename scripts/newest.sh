#!/bin/sh
# Fetches other versions of the programs that ctl depends on into .cache/newest, and installs nothing on the machine.
# What is there already is kept: delete the folder to fetch again.
set -eu

USAGE="usage: scripts/newest.sh [nats] [openssh] [nodes]     (default: all three)
  nats, openssh  Debian unstable's; use with PATH=\$PWD/.cache/newest/bin:\$PATH
  nodes          conda-forge's;     use with PATH=\$PWD/.cache/newest/node-{old,lts}/bin:\$PATH"
# An early release of the oldest major that ctl supports, and the newest major with long-term support.
NODE_OLD=20.12
NODE_LTS=26
KEYRING=/usr/share/keyrings/debian-archive-keyring.gpg

NEWEST=$(cd "$(dirname "$0")/.." && pwd -P)/.cache/newest
APT=$NEWEST/apt

fail() {
  echo "newest.sh: $*" >&2
  exit 1
}

# apt-get on a state of our own, in which nothing is installed. The machine's hooks would act on the machine's state.
unstable() {
  APT_CONFIG=$APT/apt.conf apt-get -qq "$@"
}

prepare_apt() {
  [ ! -d "$APT" ] || return 0
  # shellcheck disable=SC2016
  mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Component: main' | head -n 1)
  [ -n "$mirror" ] || fail "apt knows no Debian mirror. This needs Debian, after 'apt-get update'"
  mkdir -p "$APT/lists/partial" "$APT/archives/partial" "$APT/empty"
  echo "deb [signed-by=$KEYRING] $mirror unstable main" >"$APT/sources.list"
  {
    # How the machine reaches its mirror: proxies, certificates and the like.
    apt-config dump --no-empty Acquire | grep -v ^Acquire::IndexTargets
    cat <<END
Dir::Etc::Main "$APT/empty/apt.conf";
Dir::Etc::Parts "$APT/empty";
Dir::Etc::PreferencesParts "$APT/empty";
Dir::Etc::SourceParts "$APT/empty";
Dir::Etc::SourceList "$APT/sources.list";
Dir::State "$APT";
Dir::State::status "/dev/null";
Dir::Cache "$APT";
Dir::Log "$APT";
Acquire::Languages "none";
APT::Update::Error-Mode "any";
END
  } >"$APT/apt.conf"
  unstable update
}

# unpack ROOT PACKAGE...: the packages, and the libraries that they need.
unpack() {
  root=$1
  shift
  prepare_apt
  libraries=$(unstable --simulate install --no-install-recommends "$@" | awk '/^Inst z?lib/ { print $2 }')
  rm -rf "$root"
  mkdir -p "$root" "$APT/debs"
  # shellcheck disable=SC2086
  (cd "$APT/debs" && unstable download "$@" $libraries 2>"$APT/errors") || fail "$(cat "$APT/errors")"
  for deb in "$APT"/debs/*.deb; do dpkg-deb -x "$deb" "$root"; done
  rm -r "$APT/debs"
}

# relink ROOT PROGRAM...: unstable's programs need its C library, which is newer than the machine's.
# Naming it in the program, not in the environment, leaves the commands that the program starts alone.
relink() {
  libraries=$(dirname "$(find "$1/usr/lib" -name libc.so.6)")
  loader=$(find "$libraries" -maxdepth 1 -name 'ld-*.so.*')
  patchelf=$1/usr/bin/patchelf
  shift
  "$loader" --library-path "$libraries" "$patchelf" --set-interpreter "$loader" --force-rpath --set-rpath "$libraries" "$@"
}

# wrap NAME WORD...: bin/NAME runs the words, and then its own arguments.
wrap() {
  file=$NEWEST/bin/$1
  shift
  { printf '#!/bin/sh\nexec'; printf ' "%s"' "$@" '$@'; echo; } >"$file"
  chmod +x "$file"
}

# The checks run the program, since a folder that was moved or half filled has the files too.
nats() {
  if ! "$NEWEST/bin/nats-server" --version 2>/dev/null; then
    unpack "$NEWEST/nats" nats-server
    # Go's programs ask little of the C library, and patchelf can break them, so this one keeps the machine's.
    ln -sf ../nats/usr/sbin/nats-server "$NEWEST/bin/"
    "$NEWEST/bin/nats-server" --version
  fi
}

openssh() {
  if ! "$NEWEST/bin/sshd" -V 2>/dev/null; then
    usr=$NEWEST/openssh/usr
    helpers=$usr/lib/openssh
    unpack "$NEWEST/openssh" openssh-client openssh-common openssh-server openssh-sftp-server patchelf
    relink "$NEWEST/openssh" "$usr/sbin/sshd" "$helpers/sshd-session" "$helpers/sshd-auth" "$helpers/sftp-server"
    for name in ssh ssh-add ssh-agent ssh-keygen ssh-keyscan scp; do
      relink "$NEWEST/openssh" "$usr/bin/$name"
      [ "$name" = scp ] || ln -sf "$usr/bin/$name" "$NEWEST/bin/"
    done
    # These two have the machine's paths to their helper programs compiled in.
    wrap scp "$usr/bin/scp" -S "$usr/bin/ssh"
    wrap sshd "$usr/sbin/sshd" -o "SshdSessionPath=$helpers/sshd-session" -o "SshdAuthPath=$helpers/sshd-auth"
  fi
  "$NEWEST/bin/ssh" -V
}

# conda_node FOLDER VERSION
conda_node() {
  case $("$NEWEST/$1/bin/node" --version 2>/dev/null) in
    "v$2".*) ;;
    *)
      command -v micromamba >/dev/null || fail "other Nodes come from conda-forge: put micromamba on the PATH"
      rm -rf "${NEWEST:?}/$1"
      MAMBA_ROOT_PREFIX=$NEWEST/mamba micromamba create -q -y -p "$NEWEST/$1" --override-channels -c conda-forge \
        "nodejs=$2" patchelf
      # `ctl deploy` copies the executable, which would look for its libraries beside the copy.
      "$NEWEST/$1/bin/patchelf" --force-rpath --set-rpath "$NEWEST/$1/lib" "$NEWEST/$1/bin/node"
      ;;
  esac
  echo "$1: $("$NEWEST/$1/bin/node" --version)"
}

nodes() {
  conda_node node-old $NODE_OLD
  conda_node node-lts $NODE_LTS
}

[ $# -gt 0 ] || set -- nats openssh nodes
for part; do
  case $part in
    nats | openssh | nodes) ;;
    -h | --help) echo "$USAGE" && exit ;;
    *) echo "$USAGE" >&2 && exit 2 ;;
  esac
done
mkdir -p "$NEWEST/bin"
# Unstable changes several times a day, so its package lists are of no use to the next run.
rm -rf "$APT"
trap 'rm -rf "$APT"' EXIT
for part; do $part; done
