#!/bin/sh
":" //; { CTL_START=$(LC_ALL=C sed -zn '/^\(IFS\|OPTIND\|PPID\)=/!{/^[A-Za-z_][A-Za-z0-9_]*=/d};s/$/\x1e\x1f/p' /proc/self/status /proc/$$/environ) && [ ${#CTL_START} -lt 32000 ] || CTL_START=$(grep SigIgn /proc/self/status); } 2>/dev/null; export CTL_START; exec node -- "$0" "$@"
