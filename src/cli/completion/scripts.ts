// Each script hands the words up to the cursor to `ibackup __complete`, so that none knows the commands.
// The answer is a line that says whether file names fit ("files" or "words"), then a candidate on each line,
// with its description after a tab.

const BASH = `_ibackup() {
  local line=@{COMP_LINE:0:COMP_POINT} kind word quote
  COMPREPLY=()
  {
    IFS= read -r kind && IFS= read -r quote
    while IFS= read -r word; do
      [[ $quote ]] || printf -v word %q "$word"
      COMPREPLY+=("$word")
    done
  } < <(ibackup __complete bash "$line" "$2" 2>/dev/null)
  [[ $kind == files ]] || compopt +o default 2>/dev/null
  return 0
}
complete -o default -F _ibackup ibackup`;

const ZSH = String.raw`#compdef ibackup
_ibackup() {
  local -a lines described
  local line result=1
  lines=("@{(@f)$(ibackup __complete zsh "@{(j: :)words[1,CURRENT-1]} $QIPREFIX$PREFIX" 2>/dev/null)}")
  [[ $PREFIX == --*=* ]] && compset -P 1 '*='
  for line in "@{(@)lines[2,-1]}"; do
    described+=("@{@{@{line//\\/\\\\}//:/\\:}/$'\t'/:}")
  done
  _describe ibackup described -M 'm:{[:lower:][:upper:]}={[:upper:][:lower:]}' && result=0
  [[ $lines[1] == files ]] && (( result )) && _files && result=0
  return result
}
if [[ $funcstack[1] == _ibackup ]]; then
  _ibackup "$@"
else
  (( $+functions[compdef] )) || { autoload -Uz compinit && compinit }
  compdef _ibackup ibackup
fi`;

const FISH = String.raw`function __ibackup_complete
    set -l token (commandline -ct)
    set -l lines (ibackup __complete fish (commandline -cp | string collect) 2>/dev/null)
    set -l option (string match -r -- '^--[^=]+=' $token; or echo)
    if set -q lines[2]
        printf '%s\n' $option$lines[2..-1]
    else if test "$lines[1]" = files
        # What fish offers for a command that it does not know.
        complete -C "__ibackup_files $token"
    end
end
complete -c ibackup -f -k -a '(__ibackup_complete)'`;

/** `@{` stands for the shells' `${`, which a template would take for its own. */
const script = (text: string): string => text.replaceAll("@{", () => "${");

export const SCRIPTS = { bash: script(BASH), zsh: script(ZSH), fish: script(FISH) } as const;
