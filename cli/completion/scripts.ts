// Each script hands the line up to the cursor to `ctl __complete`, and falls back on file names. None evaluates a reply.
export const SCRIPTS: Record<string, string> = {
  bash: `_ctl() {
  mapfile -t COMPREPLY < <(command ctl __complete -- "\${COMP_LINE:0:COMP_POINT}" "$2" 2>/dev/null)
}
complete -o default -F _ctl ctl`,
  zsh: `#compdef ctl
_ctl() {
  local -a found
  found=(\${(f)"$(command ctl __complete -- "\${(j: :)words[1,CURRENT-1]} \${(q)PREFIX}" 2>/dev/null)"})
  if (( $#found )); then compadd -- "\${(@)found%%$'\\t'*}"; else _files; fi
}
if [[ $funcstack[1] == _ctl ]]; then _ctl "$@"; else compdef _ctl ctl; fi`,
  fish: `function __ctl_complete
    set -l found (command ctl __complete -- (commandline -cp | string collect) 2>/dev/null)
    if set -q found[1]
        printf '%s\\n' $found
    else
        __fish_complete_path (commandline -ct)
    end
end
complete -c ctl -f -a '(__ctl_complete)'`,
};
