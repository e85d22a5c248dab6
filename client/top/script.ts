// Samples a node that has no agent. It needs /proc, `sleep`, and the shell's own commands.
import type { wire } from "../../proto/messages.ts";

// Arguments: first wait, interval, readings (0: no end), and whether to read processes. `status` has the name with its
// newlines escaped; in `stat` the fields follow the last parenthesis. It leaves `cmdline` alone, which can hang.
const SCRIPT = `
wait=$1 interval=$2 left=$3 table=$4
[ -r /proc/stat ] || { echo "top needs Linux's /proc on the node" >&2; exit 1; }
while read -r key value rest; do
  [ "$key" = KernelPageSize: ] && echo "page $value" && break
done 2>/dev/null </proc/$$/smaps
[ "$table" = 1 ] && while IFS=: read -r name rest uid rest; do
  printf 'user %s %s\\n' "$uid" "$name"
done 2>/dev/null </etc/passwd
while :; do
  set -- /proc/[0-9]*
  echo "count $#"
  [ "$table" = 1 ] && for folder do
    stat= name= uid=
    while IFS= read -r line; do stat=$line; done <"$folder/stat"
    while IFS= read -r line; do
      case $line in
        Name:*) name=\${line#Name:?} ;;
        Uid:*) set -- $line; uid=$3; break ;;
      esac
    done <"$folder/status"
    set -- \${stat##*") "}
    [ $# -ge 22 ] && [ -n "$uid" ] &&
      printf 'process %s %s\\n' "\${folder#/proc/} $1 \${12} \${13} \${18} \${20} \${22} $uid" "$name"
  done 2>/dev/null
  for file in uptime loadavg meminfo stat; do
    while read -r line; do
      case $line in intr*) break ;; esac
      echo "$file $line"
    done </proc/$file
  done
  echo end || exit
  left=$((left - 1))
  [ $left = 0 ] && exit
  sleep $wait 2>/dev/null || sleep $((\${wait%.*} + 1)) || exit
  wait=$interval
done`;

export function scriptFor({ firstMs, intervalMs, count, rows }: wire.Watch): string[] {
  const numbers = [firstMs / 1000, intervalMs / 1000, count && count + 1, Math.min(rows, 1)];
  return ["sh", "-c", SCRIPT, "ctl-top", ...numbers.map(String)];
}
