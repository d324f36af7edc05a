/**
 * `--completions SHELL`. Effect's own scripts are fixed text, which can hold neither the mounts nor a list with commas.
 * These know only the commands' names, and ask `complete.ts` for the rest. They ask the program that is being typed, or
 * if that is an alias, the one that printed them. No answer is evaluated.
 */
import * as Console from "effect/Console";
import { Completions, GlobalFlag } from "effect/cli";
import * as Effect from "effect/Effect";
import * as Option from "effect/Option";
import { COMPLETE, selfCommand } from "../../support/entry-points.ts";
import { escaped } from "../shell-words.ts";

type Commands = Completions.CommandDescriptor["subcommands"];

/** A newline is the one character that a backslash does not protect. */
const asWords = (words: ReadonlyArray<string>): string =>
  words.map((word) => escaped(word).replaceAll("\\\n", "'\n'")).join(" ");

const bash = (commands: Commands): string => `_memfsd() {
  local program=("$1") answer
  if ((COMP_CWORD == 1)); then
    mapfile -t COMPREPLY < <(compgen -W '${commands.map(({ name }) => name).join(" ")}' -- "$2")
    ((\${#COMPREPLY[@]})) && return
  fi
  type -P -- "$1" >/dev/null || program=(${asWords(selfCommand())})
  mapfile -t answer < <("\${program[@]}" ${COMPLETE} "\${COMP_LINE:0:COMP_POINT}" "$2" 2>/dev/null)
  COMPREPLY=("\${answer[@]:1}")
  case \${answer[0]-} in
    files) mapfile -t COMPREPLY < <(compgen -f -- "$2") ;;
    directories) mapfile -t COMPREPLY < <(compgen -d -- "$2") ;;
    *) return ;;
  esac
  compopt -o filenames 2>/dev/null
}
complete -F _memfsd memfsd`;

const zsh = (commands: Commands): string => `#compdef memfsd
_memfsd() {
  local -a program=("\${(Q)words[1]}") answer offers
  local line
  if ((CURRENT == 2)); then
    offers=(
      ${commands.map(({ name, description }) => asWords([`${name}:${description}`])).join("\n      ")}
    )
    _describe command offers && return
  fi
  whence -p -- "$program" >/dev/null || program=(${asWords(selfCommand())})
  answer=(\${(f)"$("\${program[@]}" ${COMPLETE} "\${words[1,CURRENT-1]} $QIPREFIX$PREFIX" 2>/dev/null)"})
  offers=()
  for line in "\${(@)answer[2,-1]}"; do
    line=\${\${line//\\\\/\\\\\\\\}//:/\\\\:}
    offers+=("\${\${line%$'\\t'}/$'\\t'/:}")
  done
  case $answer[1] in
    files) compset -P 1 '--*='; _files ;;
    directories) compset -P 1 '--*='; _directories ;;
    *) _describe value offers ;;
  esac
}
if [[ $zsh_eval_context[-1] == loadautofunc ]]; then _memfsd "$@"; else compdef _memfsd memfsd; fi`;

const fish = (commands: Commands): string => `function __memfsd_complete
  set -l words (commandline -opc)
  set -l typed (commandline -ct)
  if test (count $words) = 1
    ${commands.map(({ name, description = "" }) => `printf '%s\\t%s\\n' ${asWords([name, description])}`).join("\n    ")}
    test -z "$typed"; and return
  end
  set -l program (command -s -- $words[1]); or set program ${asWords(selfCommand())}
  set -l answer ($program ${COMPLETE} (string escape -- $words | string join ' ')" $typed" 2>/dev/null)
  switch "$answer[1]"
    case files
      complete -C "__memfsd_any_file $typed"
    case directories
      __fish_complete_directories "$typed" ''
    case words
      string join \\n -- $answer[2..]
  end
end
complete -c memfsd -f -a '(__memfsd_complete)'`;

const SCRIPTS = { bash, zsh, fish };

export const completionsFlag: GlobalFlag.BuiltIn = GlobalFlag.Action({
  flag: GlobalFlag.Completions.flag,
  run: (given, context) => {
    const shell = Option.getOrUndefined(given);
    if (shell === undefined) return Effect.void;
    if (shell === "powershell") return GlobalFlag.Completions.run(given, context);
    return Console.log(SCRIPTS[shell](Completions.fromCommand(context.command).subcommands));
  },
});
